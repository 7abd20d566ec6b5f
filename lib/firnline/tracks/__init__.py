"""Where ground is measured twice: overflights and crossovers."""
