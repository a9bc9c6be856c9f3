"""The keys of customer_auction."""

from gridparley.scenario.fields import Section


class CustomerAuction(Section):
    pass
