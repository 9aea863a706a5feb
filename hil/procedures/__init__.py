"""What front ends call: one test, a campaign, a correction, a comparison, the check."""
