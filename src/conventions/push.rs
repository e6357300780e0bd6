//! The keys that make the service push a message.

use serde_json::{Map, Value, json};

use crate::model::ApnsEnvironment;

pub(crate) const PUSH_KEYS: [&str; 2] = ["pn_fcm", "pn_apns"];
/// A push takes 4 KiB in all, and FCM's holds the body twice.
const MAX_BODY_BYTES: usize = 512;
const MAX_NAME_BYTES: usize = 128;

pub(crate) struct Notification<'a> {
    pub(crate) title: &'a str,
    pub(crate) body: &'a str,
    pub(crate) subtitle: Option<&'a str>,
    pub(crate) data: Map<String, Value>,
}

impl Notification<'_> {
    /// Tells nothing of an encrypted message.
    pub(crate) fn blank() -> Self {
        Self { title: "New message", body: "", subtitle: None, data: Map::new() }
    }

    pub(crate) fn into_keys(
        mut self,
        apns: Option<&(String, ApnsEnvironment)>,
    ) -> Map<String, Value> {
        let cut = |text: &str, most| json!(text[..text.floor_char_boundary(most)]);
        let alert = json!({ "title": cut(self.title, MAX_NAME_BYTES), "body": cut(self.body, MAX_BODY_BYTES) });
        self.data
            .extend(self.subtitle.map(|name| ("subtitle".to_owned(), cut(name, MAX_NAME_BYTES))));
        let android = json!({ "notification": { "title": alert["title"], "body": alert["body"], "sound": "default" } });
        let mut keys = Map::from_iter([(
            PUSH_KEYS[0].to_owned(),
            json!({ "notification": alert, "data": self.data, "android": android }),
        )]);
        if let Some((topic, environment)) = apns {
            let targets = json!([{ "topic": topic, "environment": environment.wire_name() }]);
            self.data.insert("aps".to_owned(), json!({ "alert": alert, "sound": "default" }));
            self.data.insert(
                "pn_push".to_owned(),
                json!([{ "targets": targets, "version": "v2", "auth_method": "token" }]),
            );
            keys.insert(PUSH_KEYS[1].to_owned(), self.data.into());
        }
        keys
    }
}
