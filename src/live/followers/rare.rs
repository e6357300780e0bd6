//! State that takes no memory while it has its usual value.

use std::ops::{Deref, DerefMut};

pub(super) trait Usual: Clone + PartialEq + 'static {
    const USUAL: &'static Self;
}

/// Reads like a `T`, and moves to the heap when it is first written.
#[derive(Debug)]
pub(super) struct Rare<T>(Option<Box<T>>);

impl<T: Usual> Rare<T> {
    pub(super) fn free_if_usual(&mut self) {
        self.0.take_if(|value| **value == *T::USUAL);
    }
}

impl<T> Default for Rare<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Usual> Deref for Rare<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_deref().unwrap_or(T::USUAL)
    }
}

impl<T: Usual> DerefMut for Rare<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.get_or_insert_with(|| Box::new(T::USUAL.clone()))
    }
}
