//! What a write builder collects, and the setters that all of them share.

use serde::Serialize;
use serde_json::Value;

use super::{Custom, Error, Field, Patch, Result, custom::check_value};

/// A patch in the making. Setters cannot fail, so the first problem waits for the await.
#[derive(Debug, Clone, Default)]
pub(crate) struct Edit {
    pub(crate) patch: Patch,
    /// Changes to single keys of whatever custom data is current. `None` removes the key.
    pub(crate) custom_keys: Vec<(String, Option<Value>)>,
    problem: Option<Error>,
}

impl Edit {
    pub(crate) fn of_custom_keys<const N: usize>(keys: [(&str, Option<Value>); N]) -> Self {
        Self {
            custom_keys: keys.map(|(key, value)| (key.to_owned(), value)).into(),
            ..Self::default()
        }
    }

    pub(crate) fn of_text(field: Field, text: Option<&str>) -> Self {
        let mut edit = Self::default();
        edit.patch.set_text(field, text.map(Into::into));
        edit
    }

    pub(crate) fn replace_custom(&mut self, data: &(impl Serialize + ?Sized)) {
        self.custom_keys.clear();
        match Custom::from_struct(data) {
            Ok(custom) => self.patch.set_custom(custom),
            Err(problem) => self.problem = self.problem.take().or(Some(problem)),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.patch.is_empty() && self.custom_keys.is_empty()
    }

    pub(crate) fn touches_custom(&self) -> bool {
        self.patch.names(Field::Custom) || !self.custom_keys.is_empty()
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.problem.clone().map_or(Ok(()), Err)?;
        for (key, value) in &self.custom_keys {
            value.as_ref().map_or(Ok(()), |value| check_value(key, value))?;
        }
        // What is stored can only make it larger.
        let mut least = self.patch.clone();
        least.set_custom(self.apply_custom_keys(least.values.custom.clone()));
        least.check()
    }

    pub(crate) fn apply_custom_keys(&self, base: Custom) -> Custom {
        self.custom_keys.iter().fold(base, |custom, (key, value)| custom.with(key, value.clone()))
    }
}

/// A setter and a clearer for each text field. The builder has a field `edit: Edit`.
macro_rules! text_setters {
    ($($set:ident, $clear:ident => $field:ident, $what:literal, $rule:literal;)*) => {$(
        #[doc = concat!("Sets ", $what, ": ", $rule, ".")]
        pub fn $set(mut self, value: impl Into<String>) -> Self {
            self.edit.patch.set_text($crate::model::Field::$field, Some(value.into().into()));
            self
        }

        #[doc = concat!("Clears ", $what, ".")]
        pub fn $clear(mut self) -> Self {
            self.edit.patch.set_text($crate::model::Field::$field, None);
            self
        }
    )*};
}

/// The setters of a membership, which users and channels have too.
macro_rules! record_setters {
    () => {
        $crate::model::text_setters! {
            status, clear_status => Status, "the status", "at most 50 characters";
            kind, clear_kind => Kind, "what the wire format calls `type`", "at most 50 characters";
        }

        /// Replaces the custom data with a struct, a map, a `json!` object or a
        /// [`Custom`](crate::Custom). Values must be strings, numbers or booleans.
        pub fn custom(mut self, data: impl serde::Serialize) -> Self {
            self.edit.replace_custom(&data);
            self
        }

        /// Replaces the custom data with none.
        pub fn clear_custom(self) -> Self {
            self.custom($crate::model::Custom::new())
        }
    };
}

macro_rules! user_setters {
    () => {
        $crate::model::text_setters! {
            name, clear_name => Name, "the display name", "not blank, at most 2,048 characters";
            external_id, clear_external_id => ExternalId, "the id in another system", "at most 2,048 characters";
            profile_url, clear_profile_url => ProfileUrl, "the profile URL", "absolute, at most 2,048 characters";
            email, clear_email => Email, "the email address", "at most 320 characters";
        }
        $crate::model::record_setters!();
    };
}

macro_rules! channel_setters {
    () => {
        $crate::model::text_setters! {
            name, clear_name => Name, "the display name", "not blank, at most 2,048 characters";
            description, clear_description => Description, "the description", "at most 2,048 characters";
        }
        $crate::model::record_setters!();
    };
}

pub(crate) use {channel_setters, record_setters, text_setters, user_setters};
