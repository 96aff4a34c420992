"""Prints each check as it is made, and counts them."""


class Results:
    def __init__(self):
        self.passed = self.failed = 0

    def check(self, name, passed, measured=""):
        self.passed, self.failed = self.passed + bool(passed), self.failed + (not passed)
        print(f"{'ok' if passed else 'FAILED':6}  {name}{f': {measured}' if measured else ''}", flush=True)
        return passed
