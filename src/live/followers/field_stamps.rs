//! The `updated` of the last event that named each field of an object.

use crate::model::{Field, FieldSet, Stamp};

/// An object's events mostly name the same fields, which then share one stamp.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum FieldStamps {
    Shared { fields: FieldSet, stamp: Stamp },
    Apart(Box<[Stamp; Field::ALL.len()]>),
}

impl FieldStamps {
    pub(super) const NONE: Self = Self::Shared { fields: FieldSet::NONE, stamp: Stamp::NEVER };

    /// Those of `named` that no write after `stamp` has set.
    pub(super) fn open_to(&self, named: FieldSet, stamp: Stamp) -> FieldSet {
        match self {
            Self::Shared { stamp: shared, .. } if *shared <= stamp => named,
            _ => named.iter().filter(|field| self.of(*field) <= stamp).collect(),
        }
    }

    pub(super) fn set(&mut self, named: FieldSet, stamp: Stamp) {
        if matches!(self, Self::Shared { fields, .. } if named.includes(*fields)) {
            *self = Self::Shared { fields: named, stamp };
        } else {
            let stamp_of = |field| if named.has(field) { stamp } else { self.of(field) };
            *self = Self::Apart(Field::ALL.map(stamp_of).into());
        }
    }

    fn of(&self, field: Field) -> Stamp {
        match self {
            Self::Shared { fields, stamp } if fields.has(field) => *stamp,
            Self::Shared { .. } => Stamp::NEVER,
            Self::Apart(stamps) => stamps[field as usize],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_field_keeps_the_stamp_that_it_was_last_given() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let (mut stamps, mut expected) = (FieldStamps::NONE, Field::ALL.map(|_| Stamp::NEVER));
            for _ in 0..4 {
                let named: FieldSet =
                    Field::ALL[..3].iter().copied().filter(|_| random.bool()).collect();
                let stamp = Stamp::from_micros(random.i64(0..5));
                let open = stamps.open_to(named, stamp);
                assert!(open.iter().eq(named.iter().filter(|it| expected[*it as usize] <= stamp)));
                stamps.set(open, stamp);
                open.iter().for_each(|field| expected[field as usize] = stamp);
                assert_eq!(Field::ALL.map(|field| stamps.of(field)), expected);
            }
        }
    }
}
