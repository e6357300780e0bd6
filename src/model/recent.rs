//! A bounded memory of what has been seen.

use std::{
    collections::{VecDeque, hash_map::Entry},
    hash::Hash,
};

use super::Map;

/// Repeats come close together: at most a few full answers apart.
const CAPACITY: usize = 1024;

/// The last [`CAPACITY`] distinct keys, each with a value.
#[derive(Debug)]
pub(crate) struct Recent<K, V = ()> {
    values: Map<K, V>,
    /// `None` if it forgets only what is removed.
    order: Option<VecDeque<K>>,
}

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self { values: Map::default(), order: Some(VecDeque::new()) }
    }
}

impl<K: Clone + Eq + Hash, V> Recent<K, V> {
    pub(crate) fn unbounded() -> Self {
        Self { values: Map::default(), order: None }
    }

    pub(crate) fn remove(&mut self, key: &K) {
        self.values.remove(key);
    }

    pub(crate) fn shrink_to(&mut self, room: usize) {
        self.values.shrink_to(room);
    }

    pub(crate) fn get(&self, key: &K) -> Option<&V> {
        self.values.get(key)
    }

    /// Returns whether `key` is new.
    pub(crate) fn insert(&mut self, key: K, value: V) -> bool {
        if self.values.insert(key.clone(), value).is_some() {
            return false;
        }
        if let Some(order) = &mut self.order {
            order.push_back(key);
        }
        self.forget_oldest();
        true
    }

    /// Inserts `key` unless it has a value already, which it then returns.
    pub(crate) fn keep_first(&mut self, key: K, value: V) -> Option<V>
    where
        V: Copy,
    {
        match self.values.entry(key) {
            Entry::Occupied(held) => return Some(*held.get()),
            Entry::Vacant(place) => {
                if let Some(order) = &mut self.order {
                    order.push_back(place.key().clone());
                }
                place.insert(value);
            }
        }
        self.forget_oldest();
        None
    }

    fn forget_oldest(&mut self) {
        let full = self.order.as_mut().filter(|order| order.len() > CAPACITY);
        full.and_then(VecDeque::pop_front).map(|oldest| self.values.remove(&oldest));
    }
}
