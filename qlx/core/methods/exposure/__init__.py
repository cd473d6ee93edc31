"""The values of netting sets along simulated paths, and what a default would cost."""
