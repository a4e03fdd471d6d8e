"""The chain ladder, which learns from past versions of the data how counts fill in."""
