"""What voltage control asks of the transmission network, and hears back."""

from pydantic import BaseModel


class VoltageOrder(BaseModel):
    pass


class VoltageReading(BaseModel):
    pass
