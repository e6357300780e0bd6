//! The text fields of a record, in little room.

use smol_str::SmolStr;

use super::Field;

#[derive(Debug, Clone)]
pub(super) enum Texts {
    /// In any order. A membership has no more than two, and neither have most users.
    Few([Option<Field>; 2], [SmolStr; 2]),
    /// In the order of [`Field`].
    Many(Box<[Option<SmolStr>; Field::ALL.len()]>),
}

impl Texts {
    #[inline]
    pub(super) fn get(&self, field: Field) -> Option<&SmolStr> {
        match self {
            Self::Few(fields, texts) => place(*fields, Some(field)).map(|at| &texts[at]),
            Self::Many(texts) => texts[field as usize].as_ref(),
        }
    }

    #[inline]
    pub(super) fn set(&mut self, field: Field, text: Option<SmolStr>) {
        match (&mut *self, text) {
            (Self::Many(texts), text) => texts[field as usize] = text,
            (Self::Few(fields, texts), None) => {
                if let Some(at) = place(*fields, Some(field)) {
                    (fields[at], texts[at]) = (None, SmolStr::default());
                }
            }
            (Self::Few(fields, texts), Some(text)) => {
                match place(*fields, Some(field)).or_else(|| place(*fields, None)) {
                    Some(at) => (fields[at], texts[at]) = (Some(field), text),
                    None => self.grow(field, text),
                }
            }
        }
    }

    fn grow(&mut self, field: Field, text: SmolStr) {
        let mut texts = Box::new(Field::ALL.map(|held| self.get(held).cloned()));
        texts[field as usize] = Some(text);
        *self = Self::Many(texts);
    }
}

#[inline]
fn place(fields: [Option<Field>; 2], wanted: Option<Field>) -> Option<usize> {
    fields.iter().position(|field| *field == wanted)
}

impl Default for Texts {
    #[inline]
    fn default() -> Self {
        Self::Few([None; 2], Default::default())
    }
}

impl PartialEq for Texts {
    fn eq(&self, other: &Self) -> bool {
        Field::ALL.into_iter().all(|field| self.get(field) == other.get(field))
    }
}

impl Eq for Texts {}

#[cfg(test)]
mod tests {
    use smol_str::ToSmolStr;

    use super::*;

    #[test]
    fn it_holds_what_was_last_set_in_whatever_order() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let (mut texts, mut expected) = (Texts::default(), Field::ALL.map(|_| None));
            for step in 0..random.usize(..12) {
                let field = Field::ALL[random.usize(..4)];
                expected[field as usize] = random.bool().then(|| step.to_smolstr());
                texts.set(field, expected[field as usize].clone());
            }
            assert_eq!(Field::ALL.map(|field| texts.get(field).cloned()), expected);
            assert_eq!(texts, Texts::Many(expected.into()));
        }
    }
}
