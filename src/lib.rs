//! A hash map for services under a memory ceiling.
