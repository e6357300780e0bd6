//! Messages and signals.

use serde::de::IgnoredAny;
use serde_json::{Map, Value, json};

use super::Messaging;
use crate::{
    codec::meta_text,
    model::{ChannelId, Content, Error, ErrorKind, Result, Timetoken},
    transport::{Repeat, Request, encode, encoded_len},
};

/// The most that a payload and its meta take of a URL. PubNub allows 32 KiB with the token, and a
/// proxy before it often 8.
const MAX_BYTES_IN_URL: usize = 4 * 1024;

impl Messaging {
    /// Fails without a publish key, so that a caller can find out before it writes anything.
    pub(crate) fn check_can_publish(&self) -> Result<()> {
        self.transport.publish_key().map(drop)
    }

    /// The payload and the meta as they travel. Refuses what the service would.
    pub(crate) fn encode(
        &self,
        channel: &ChannelId,
        content: &Content,
        send_id: Option<&str>,
    ) -> Result<(Value, Option<String>)> {
        let (payload, meta) = self.codec.encode(channel, content)?;
        let meta = meta_text(meta, send_id);
        let size = payload.to_string().len()
            + encoded_len(channel.as_str())
            + meta.as_deref().map_or(0, encoded_len);
        let limit = self.max_message_size;
        if size > limit {
            let problem =
                format!("is {size} bytes with its meta and channel, and the limit is {limit}");
            return Err(Error::invalid("message", problem));
        }
        Ok((payload, meta))
    }

    /// Never repeated once it may have arrived: the service cannot tell a repeat from a new message.
    pub(crate) async fn publish(
        &self,
        channel: &ChannelId,
        content: &Content,
    ) -> Result<Timetoken> {
        let timetoken = self.publish_as(channel, content, None, Repeat::IfUnsent).await?;
        // The service cannot see push keys inside a ciphertext, and other SDKs cannot read one beside them.
        if let Some(keys) = content.options.push.as_ref().filter(|_| self.codec.cipher().is_some())
        {
            self.push(channel, keys).await?;
        }
        Ok(timetoken)
    }

    /// Publishes push keys alone, in clear and unstored.
    pub(crate) async fn push(&self, channel: &ChannelId, keys: &Map<String, Value>) -> Result<()> {
        let request = self.publish_request(channel, keys)?.query("store", 0);
        self.sent(request.repeat(Repeat::IfUnsent)).await.map(drop)
    }

    pub(crate) async fn publish_as(
        &self,
        channel: &ChannelId,
        content: &Content,
        send_id: Option<&str>,
        repeat: Repeat,
    ) -> Result<Timetoken> {
        channel.check_not_presence()?;
        let (payload, meta) = self.encode(channel, content, send_id)?;
        // Before a browser posts JSON it makes a preflight, which costs a round trip. But anything on the
        // way may repeat a GET, so only a message whose copies readers can tell goes as one.
        let segment = (cfg!(target_family = "wasm") && send_id.is_some())
            .then(|| short_segment(&payload, meta.as_deref()))
            .flatten();
        let request = match &segment {
            Some(segment) => {
                let path = format!("{}/{segment}", self.send_path("publish", channel)?);
                Request::get("publish", path).needs("write", channel)
            }
            None => self.publish_request(channel, &payload)?,
        };
        let request = request
            .query_if("meta", meta)
            .query_if("ttl", content.options.ttl_hours)
            .query_if("store", content.options.store.map(u8::from))
            .query_if("custom_message_type", content.options.custom_type.as_ref());
        self.sent(request.repeat(repeat)).await.map_err(|error| match segment {
            // A gateway's error text may quote the URL that it refused.
            Some(segment) => error.without(&segment).without(&payload.to_string()),
            None => error,
        })
    }

    fn publish_request(
        &self,
        channel: &ChannelId,
        payload: &impl serde::Serialize,
    ) -> Result<Request> {
        // PubNub's JavaScript SDK signs every publish that way.
        Ok(Request::post("publish", self.send_path("publish", channel)?, payload)?
            .signed_as_get()
            .needs("write", channel))
    }

    /// Tells the core SDKs' file listeners of an upload.
    pub(crate) async fn announce_file(
        &self,
        channel: &ChannelId,
        id: &str,
        name: &str,
    ) -> Result<()> {
        let (payload, _) = self
            .codec
            .encode(channel, &Content::new(json!({ "file": { "id": id, "name": name } })))?;
        let path = format!(
            "{}/{}",
            self.send_path("v1/files/publish-file", channel)?,
            encode(&payload.to_string())
        );
        self.sent(Request::get("announce file", path).query("store", 0).needs("write", channel))
            .await
            .map(drop)
    }

    pub(crate) async fn signal(&self, channel: &ChannelId, payload: &Value) -> Result<Timetoken> {
        let path =
            format!("{}/{}", self.send_path("signal", channel)?, encode(&payload.to_string()));
        self.sent(Request::get("signal", path).needs("write", channel).repeat(Repeat::IfUnsent))
            .await
    }

    fn send_path(&self, route: &str, channel: &ChannelId) -> Result<String> {
        channel.check_writable()?;
        let (publish_key, subscribe_key) =
            (self.transport.publish_key()?, self.transport.subscribe_key());
        Ok(format!("/{route}/{publish_key}/{subscribe_key}/0/{}/0", encode(channel.as_str())))
    }

    async fn sent(&self, request: Request) -> Result<Timetoken> {
        match self.transport.call::<(u8, IgnoredAny, Timetoken)>(request).await? {
            (1, _, timetoken) => Ok(timetoken),
            _ => Err(Error::new(ErrorKind::Service, "the service did not send the message")),
        }
    }
}

/// The payload as one segment of a path, if it is short. JSON is never `.` or `..`, and its
/// slashes and percent signs are escaped, so a browser leaves it as it is.
fn short_segment(payload: &Value, meta: Option<&str>) -> Option<String> {
    let json = payload.to_string();
    (encoded_len(&json) + meta.map_or(0, encoded_len) <= MAX_BYTES_IN_URL)
        .then(|| encode(&json).to_string())
}
