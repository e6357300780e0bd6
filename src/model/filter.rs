//! The App Context filter language, written safely.

use std::{fmt, ops::Not, time::SystemTime};

use super::{ChannelId, Error, Result, UserId};

/// A condition on the rows of a list.
///
/// A filter that is built from fields escapes every value, so it is safe to pass what a user typed.
///
/// ```
/// # use pubnub_chat::Filter;
/// let filter = Filter::custom("plan").eq("premium").and(Filter::user().name().starts_with("O'B"));
/// assert_eq!(filter.to_string(), r"(custom.plan == 'premium') && (uuid.name LIKE 'O\'B*')");
/// ```
///
/// # Fields
///
/// Every list has `status`, `kind`, `updated` and `custom`. A list of users also has `id`, `name`,
/// `external_id`, `profile_url` and `email`. A list of channels also has `id`, `name` and
/// `description`. A channel's members have the user's fields under [`Filter::user`], and a user's
/// memberships have the channel's under [`Filter::channel`].
///
/// # Raw text
///
/// A string converts into a filter as it is, so use that only for text that you wrote. It takes
/// PubNub's own names for fields, such as `uuid`, `type` and `externalId`. An example is
/// `custom.plan == 'premium' && uuid.name LIKE 'A*'`. Unbalanced quotes or parentheses fail with
/// `InvalidInput` before any request.
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Filter {
    text: String,
    /// The operator at the top of `text`, so that a long chain does not nest.
    joined_by: Option<&'static str>,
    /// Saved for the await, so that building never fails.
    problem: Option<&'static str>,
}

/// Defines each field twice: on the row itself, and on a membership's user or channel.
macro_rules! fields {
    ($($(#[$doc:meta])* $method:ident => $name:literal,)*) => {
        impl Filter {
            $($(#[$doc])* pub fn $method() -> FilterField {
                FilterField($name.to_owned())
            })*
        }

        impl EmbeddedFields {
            $($(#[$doc])* pub fn $method(self) -> FilterField {
                FilterField(format!("{}.{}", self.0, $name))
            })*
        }
    };
}

fields! {
    /// A user's or channel's id.
    id => "id",
    /// A user's or channel's name.
    name => "name",
    /// A user's id in another system.
    external_id => "externalId",
    /// A user's profile URL.
    profile_url => "profileUrl",
    /// A user's email address.
    email => "email",
    /// A channel's description.
    description => "description",
    /// The status.
    status => "status",
    /// What the wire format calls `type`.
    kind => "type",
    /// The time of the last change. Compare it with a [`SystemTime`].
    updated => "updated",
}

impl Filter {
    /// One key of the custom data. A row without that key fails every test but `is_null`.
    pub fn custom(key: &str) -> FilterField {
        let plain = key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && key.starts_with(|c: char| !c.is_ascii_digit());
        FilterField(if plain {
            format!("custom.{key}")
        } else {
            format!("custom[{}]", quote(key, '"'))
        })
    }

    /// The fields of each member, in a list of a channel's members.
    pub fn user() -> EmbeddedFields {
        EmbeddedFields("uuid")
    }

    /// The fields of each channel, in a list of a user's memberships.
    pub fn channel() -> EmbeddedFields {
        EmbeddedFields("channel")
    }

    /// Both this and `other`.
    pub fn and(self, other: impl Into<Filter>) -> Self {
        self.join("&&", &other.into())
    }

    /// This or `other`.
    pub fn or(self, other: impl Into<Filter>) -> Self {
        self.join("||", &other.into())
    }

    fn join(self, operator: &'static str, other: &Self) -> Self {
        let left =
            if self.joined_by == Some(operator) { self.text } else { format!("({})", self.text) };
        Self {
            text: format!("{left} {operator} ({})", other.text),
            joined_by: Some(operator),
            problem: self.problem.or(other.problem),
        }
    }

    pub(crate) fn checked_text(&self) -> Result<&str> {
        self.problem.map_or(Ok(&self.text), |problem| Err(Error::invalid("filter", problem)))
    }

    pub(crate) fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }
}

impl Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self { text: format!("!({})", self.text), joined_by: None, problem: self.problem }
    }
}

impl From<String> for Filter {
    fn from(text: String) -> Self {
        Self { problem: imbalance(&text), text, joined_by: None }
    }
}

impl From<&str> for Filter {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<&String> for Filter {
    fn from(text: &String) -> Self {
        text.clone().into()
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Text such as `a) || (b` would climb out of the parentheses that join it to another filter.
fn imbalance(text: &str) -> Option<&'static str> {
    let (mut depth, mut open_quote) = (0_usize, None);
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        match (open_quote, c) {
            (Some(_), '\\') => drop(chars.next()),
            (Some(quote), _) if c == quote => open_quote = None,
            (None, '\'' | '"') => open_quote = Some(c),
            (None, '(') => depth += 1,
            (None, ')') if depth == 0 => return Some("closes a parenthesis that it never opened"),
            (None, ')') => depth -= 1,
            _ => {}
        }
    }
    match (open_quote, depth) {
        (Some(_), _) => Some("has a string with no closing quote"),
        (None, 1..) => Some("leaves a parenthesis open"),
        (None, 0) => None,
    }
}

/// The fields of a membership's user or channel. See [`Filter::user`] and [`Filter::channel`].
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct EmbeddedFields(&'static str);

impl EmbeddedFields {
    /// One key of the custom data.
    pub fn custom(self, key: &str) -> FilterField {
        FilterField(format!("{}.{}", self.0, Filter::custom(key).0))
    }
}

/// A field, waiting for the test that makes it a [`Filter`].
///
/// PubNub does not document whether it ignores case when it compares text, and the local server
/// does not ignore it. How a backslash is escaped in a pattern is not documented either. Do not
/// depend on either.
#[derive(Debug, Clone)]
#[must_use]
pub struct FilterField(String);

macro_rules! comparisons {
    ($($(#[$doc:meta])* $method:ident => $operator:literal,)*) => {
        $($(#[$doc])* pub fn $method(self, value: impl Into<FilterValue>) -> Filter {
            self.compare($operator, value.into())
        })*
    };
}

impl FilterField {
    comparisons! {
        /// Equal to `value`.
        eq => "==",
        /// Not equal to `value`.
        ne => "!=",
        /// Less than `value`.
        lt => "<",
        /// At most `value`.
        le => "<=",
        /// Greater than `value`.
        gt => ">",
        /// At least `value`.
        ge => ">=",
    }

    /// Unset.
    pub fn is_null(self) -> Filter {
        self.compare("==", FilterValue(Ok("null".to_owned())))
    }

    /// Set to anything.
    pub fn is_not_null(self) -> Filter {
        self.compare("!=", FilterValue(Ok("null".to_owned())))
    }

    /// Equal to one of `values`, of which there must be at least one.
    pub fn one_of<V: Into<FilterValue>>(self, values: impl IntoIterator<Item = V>) -> Filter {
        let terms: Vec<_> = values.into_iter().map(|value| self.clone().eq(value)).collect();
        let empty = terms.is_empty().then_some("has a `one_of` with no values");
        Filter {
            text: terms.iter().map(|term| term.text.as_str()).collect::<Vec<_>>().join(" || "),
            joined_by: Some("||"),
            problem: empty.or_else(|| terms.iter().find_map(|term| term.problem)),
        }
    }

    /// Begins with `text`, taken literally.
    pub fn starts_with(self, text: &str) -> Filter {
        self.like(&format!("{}*", escape_pattern(text)))
    }

    /// Ends with `text`, taken literally.
    pub fn ends_with(self, text: &str) -> Filter {
        self.like(&format!("*{}", escape_pattern(text)))
    }

    /// Contains `text`, taken literally.
    pub fn contains(self, text: &str) -> Filter {
        self.like(&format!("*{}*", escape_pattern(text)))
    }

    /// Matches `pattern`, in which `*` is any run of characters and `\*` is an asterisk.
    pub fn like(self, pattern: &str) -> Filter {
        self.compare("LIKE", pattern.into())
    }

    fn compare(self, operator: &str, value: FilterValue) -> Filter {
        let problem = value.0.as_ref().err().copied();
        let text = format!("{} {operator} {}", self.0, value.0.unwrap_or_default());
        Filter { text, joined_by: None, problem }
    }
}

fn escape_pattern(text: &str) -> String {
    text.replace('\\', r"\\").replace('*', r"\*")
}

fn quote(text: &str, mark: char) -> String {
    let mut quoted = String::from(mark);
    for c in text.chars() {
        match c {
            '\n' => quoted.push_str(r"\n"),
            '\t' => quoted.push_str(r"\t"),
            _ if c == '\\' || c == mark => quoted.extend(['\\', c]),
            _ => quoted.push(c),
        }
    }
    quoted.push(mark);
    quoted
}

/// What a field can be compared with: text, an id, a number, a boolean or a [`SystemTime`].
#[derive(Debug, Clone)]
pub struct FilterValue(Result<String, &'static str>);

macro_rules! values {
    ($($kind:ty),* => |$value:ident| $literal:expr) => {
        $(impl From<$kind> for FilterValue {
            fn from($value: $kind) -> Self {
                Self($literal)
            }
        })*
    };
}

values!(&str, String, &String, UserId, &UserId, ChannelId, &ChannelId => |text| Ok(quote(AsRef::<str>::as_ref(&text), '\'')));
values!(bool, i8, i16, i32, i64, isize, u8, u16, u32, u64, usize => |plain| Ok(plain.to_string()));
values!(f32, f64 => |number| {
    number.is_finite().then(|| format!("{number:?}")).ok_or("compares with a number that is not finite")
});
values!(SystemTime => |time| {
    let time = jiff::Timestamp::try_from(time).or(Err("compares with a time that is out of range"));
    time.map(|time| format!("'{time:.6}'"))
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_and_keys_are_escaped() {
        for (filter, text) in [
            (Filter::name().eq(r"it's \ ok"), r"name == 'it\'s \\ ok'"),
            (Filter::name().contains("a*b"), r"name LIKE '*a\\*b*'"),
            (Filter::custom("last-\"seen").ge(1.5), r#"custom["last-\"seen"] >= 1.5"#),
            (Filter::channel().custom("").is_null(), r#"channel.custom[""] == null"#),
            (!Filter::id().one_of(["a", "b"]), "!(id == 'a' || id == 'b')"),
            (Filter::from("a || b").and("c").and("d"), "(a || b) && (c) && (d)"),
            (Filter::from("a").or("b").and("c"), "((a) || (b)) && (c)"),
        ] {
            assert_eq!(filter.checked_text().unwrap(), text);
        }
    }

    #[test]
    fn what_cannot_be_sent_is_refused() {
        for filter in [
            Filter::from("a == 1) || (b == 2"),
            Filter::from("(a == 1"),
            Filter::from(r"a == 'x\'"),
            Filter::name().eq("a").and(Filter::custom("n").eq(f64::NAN)),
            Filter::id().one_of(Vec::<String>::new()),
        ] {
            assert_eq!(filter.checked_text().unwrap_err().field(), Some("filter"), "{filter}");
        }
        assert!(Filter::from(r#"a == ')' && b == "('""#).checked_text().is_ok());
    }
}
