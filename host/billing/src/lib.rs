//! Tenants' statements.
