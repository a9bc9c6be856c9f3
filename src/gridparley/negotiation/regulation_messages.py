"""What the market and the frequency federate say to each other."""

from pydantic import BaseModel


class RegulationOrder(BaseModel):
    pass


class FrequencyRecord(BaseModel):
    pass
