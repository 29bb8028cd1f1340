"""Workload that varies in time: cycles, rate profiles and schedules."""
