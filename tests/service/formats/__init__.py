"""For each format version, what a release wrote and answered. These files never change."""
