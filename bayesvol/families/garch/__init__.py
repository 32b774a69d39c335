"""One series: a mean, a variance recursion and an error law."""
