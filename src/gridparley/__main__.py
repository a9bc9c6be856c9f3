from gridparley.cli import main

main()
