//! The hash map of the state machines.

#[cfg(not(test))]
type Hasher = foldhash::fast::RandomState;
/// Iteration order must repeat for a simulation's seed to reproduce its failure.
#[cfg(test)]
type Hasher = foldhash::fast::FixedState;

pub(crate) type Map<K, V> = std::collections::HashMap<K, V, Hasher>;
