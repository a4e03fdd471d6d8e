"""Files and sources in, one validated Cases out."""
