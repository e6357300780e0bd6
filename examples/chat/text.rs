//! Makes other people's text safe to show.

use pubnub_chat::{Channel, ConversationSummary, User};

/// Replaces whatever could steer the terminal or reorder the text around it.
///
/// Every text, name and id from the service goes through here.
pub(crate) fn printable(text: &str) -> String {
    let replace = |c: char| match c {
        '\t' | '\n' | '\u{2028}' | '\u{2029}' => ' ',
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
            '�'
        }
        _ if c.is_control() => '�',
        _ => c,
    };
    text.chars().map(replace).collect()
}

pub(crate) fn user_name(user: &User) -> String {
    printable(user.name().unwrap_or(user.id().as_str()))
}

pub(crate) fn channel_name(channel: &Channel) -> String {
    format!("#{}", printable(channel.name().unwrap_or(channel.id().as_str())))
}

pub(crate) fn conversation_name(row: &ConversationSummary) -> String {
    row.peer().map_or_else(|| channel_name(row.channel()), user_name)
}
