"""Reading test logs and frequency-response tables, and fitting a model to them."""

from delaymor.files.logs.fitting import fit
from delaymor.files.logs.reading import read_log

__all__ = ["fit", "read_log"]
