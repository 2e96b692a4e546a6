"""Staffing for New York's emergency visits: the environments, the reader of EpiQuery's exports, and a simulator."""
