from ...core.errors import InputError


class AwareReader:
    def __init__(self, qam):
        raise InputError("aware: not yet")
