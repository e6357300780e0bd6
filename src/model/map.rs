//! The hash maps of the state machines.

#[cfg(not(test))]
type Hasher = foldhash::fast::RandomState;
/// Iteration order must repeat for a simulation's seed to reproduce its failure.
#[cfg(test)]
type Hasher = foldhash::fast::FixedState;

pub(crate) type Map<K, V> = std::collections::HashMap<K, V, Hasher>;
/// For many large values: its spare room is a few bytes for each, and not their size.
pub(crate) type DenseMap<K, V> = indexmap::IndexMap<K, V, Hasher>;
