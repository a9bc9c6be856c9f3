"""A uniform-price double auction among the homes, with the utility as a bidder on both sides."""

from gridparley.markets.dlmp import DlmpMechanism


class DoubleAuctionMechanism(DlmpMechanism):
    """Homes bid their true curves, and all trade at one price under the grid's limits."""

    # The price at which true bids cross is the one that maximises welfare without losses.
    needs_losses = False
