"""What each method adds to the results: its tables, its part of the verdict, and its pictures.

Each module has:
- `TABLE_KEYS`, with the columns that identify a row within an interval, by table;
- `STORED`, with the columns that regression compares, by table;
- `summarise(rows_of, hours)`, which gives its entries in `summary.json`, or none for another run;
- `sentences(summary)`;
- `views(results)`, which gives its sections of the report.
"""

from gridparley.results.methods import (
    bilevel,
    customer_auction,
    dbn,
    microgrids,
    obstacles,
    regulation,
    retail,
    smart_homes,
    strategic,
    voltage,
    vpp,
)

METHODS = (
    obstacles,
    microgrids,
    retail,
    bilevel,
    smart_homes,
    vpp,
    strategic,
    dbn,
    customer_auction,
    regulation,
    voltage,
)
