//! Announces changes to objects.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::local::{
    bus::{Content, EventType, Topic},
    http::Call,
    refusal::Refusal,
    state::Work,
};

/// Sends one copy to each channel. `event` is `set` or `delete`.
pub(super) fn announce(
    call: &Call,
    work: &mut Work<'_>,
    (event, object_type): (&str, &str),
    data: &Value,
    channels: &[impl AsRef<str>],
) -> Result<(), Refusal> {
    if call.state.settings.object_events {
        let payload = json!({
            "source": "objects", "version": "2.0", "event": event, "type": object_type, "data": data,
        });
        let content = Arc::new(Content::new(Some(EventType::Object), &payload)?);
        for channel in channels {
            work.emit(Topic::new(call.keyset(), channel.as_ref()), content.clone());
        }
    }
    Ok(())
}
