"""The flow whose conductances are learned. docs/method.md uses the same terms."""
