"""The classical laws of one variable.

``LAWS`` maps each name to its `Law`. ``PSGESymbolicRegressor.from_law`` fits one, and a default fit
on one column tries them all.

Examples
--------
>>> from sgeregressor.laws import LAWS
>>> LAWS["michaelis_menten"].formula
'Vmax*x/(Km + x)'
"""

from sgeregressor._forms.laws import LAWS, Law

__all__ = ["LAWS", "Law"]
