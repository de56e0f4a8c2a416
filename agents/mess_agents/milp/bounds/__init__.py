"""Yardsticks: what no plan or policy can beat, and what hindsight achieves."""
