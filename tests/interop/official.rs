//! An official client, in a Node process of its own.

use serde_json::{Value, json};
use tokio::sync::Mutex;

use crate::bridge::{Bridge, Calls};

pub(crate) struct Official {
    pub(crate) bridge: Bridge,
    /// The `PubNub` or `Chat` object.
    pub(crate) client: Value,
    /// Its status events, and the channels that the last of them named.
    subscription: Mutex<(Calls, Vec<Value>)>,
}

impl Official {
    /// A client of `pubnub`.
    pub(crate) async fn core(origin: &str, secret_key: Option<&str>) -> Self {
        let mut settings = json!({"origin": origin, "userId": "js"});
        if let Some(key) = secret_key {
            settings["secretKey"] = key.into();
        }
        Self::start("coreClient", settings, "addListener").await
    }

    /// A client of `@pubnub/chat`.
    pub(crate) async fn chat(origin: &str, user: &str) -> Self {
        Self::chat_with(origin, user, json!({})).await
    }

    pub(crate) async fn chat_with(origin: &str, user: &str, mut settings: Value) -> Self {
        (settings["origin"], settings["userId"]) = (origin.into(), user.into());
        Self::start("chatClient", settings, "sdk.addListener").await
    }

    async fn start(constructor: &str, settings: Value, add_listener: &str) -> Self {
        let bridge = Bridge::start();
        let client = bridge.call(&Bridge::root(), constructor, json!([settings])).await.unwrap();
        let (status, statuses) = bridge.callback();
        bridge.call(&client, add_listener, json!([{"status": status}])).await.unwrap();
        Self { bridge, client, subscription: Mutex::new((statuses, Vec::new())) }
    }

    /// Calls a method of the client, which must succeed.
    pub(crate) async fn run(&self, method: &str, args: Value) -> Value {
        self.call(&self.client, method, args).await
    }

    /// Calls a method of something that the SDK returned, which must succeed.
    pub(crate) async fn call(&self, target: &Value, method: &str, args: Value) -> Value {
        let result = self.bridge.call(target, method, args).await;
        result.unwrap_or_else(|error| panic!("`{method}` failed: {error}"))
    }

    /// Calls one of the core SDK's App Context methods.
    pub(crate) async fn objects(&self, method: &str, parameters: Value) -> Result<Value, Value> {
        self.bridge.call(&self.client, &format!("objects.{method}"), json!([parameters])).await
    }

    /// Registers a listener, and waits until events on `channel` will reach it.
    pub(crate) async fn listen(&self, target: &Value, method: &str, channel: &str) -> Calls {
        let (callback, calls) = self.bridge.callback();
        self.call(target, method, json!([callback])).await;
        self.subscribed(channel).await;
        calls
    }

    /// Waits until the SDK has a cursor for `channel`. Earlier events would be lost to it.
    pub(crate) async fn subscribed(&self, channel: &str) {
        let (statuses, channels) = &mut *self.subscription.lock().await;
        while !channels.contains(&channel.into()) {
            let status = statuses.find(is_receiving).await;
            channels.clone_from(status["affectedChannels"].as_array().unwrap());
        }
    }
}

fn is_receiving(status: &Value) -> bool {
    let category = status["category"].as_str();
    matches!(category, Some("PNConnectedCategory" | "PNSubscriptionChangedCategory"))
}
