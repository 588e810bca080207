"""apctl in closed loop with ns-3, beside default EDCA, CAC and a fixed tuning. scripts/benchmark runs it.

The C++ in program/ simulates and decides nothing: its main.cc lists the commands that it takes from here.
"""
