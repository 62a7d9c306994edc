"""The installed AequilibraE: from its objects to inputs, and from a solution back to them.

`aeq1` suits AequilibraE 1.7 and `aeq2` suits 2. The rest of the package reaches them through `installed`.
"""
