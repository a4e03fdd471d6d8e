"""The two kinds of dynamics, the ODE and the renewal equation, behind one interface."""
