"""The iteration that all smooth methods share, and the two that move within a trust region."""
