//! The official Chat SDK beside our client under a back end, as `docs/backend.md` describes it.

use pubnub_chat::{Attachment, Backend, Channel, Chat, Error, LocalServer, Result};
use serde_json::{Value, json};

use crate::{
    bridge::Bridge,
    official::Official,
    support::{assert_has, column, next},
};

/// `rust` on our client and `js` on the official one, each with the back end's tokens alone.
struct Members {
    backend: Backend,
    chat: Chat,
    js: Official,
    _server: LocalServer,
}

/// Posts a request of the user `js`, and gives the reply's `ok`.
async fn post(backend: &Backend, request: Value) -> Value {
    let reply = backend.handle("js", request.to_string()).await;
    let ok = serde_json::from_str::<Value>(&reply).unwrap()["ok"].take();
    assert!(!ok.is_null(), "{reply}");
    ok
}

async fn token(backend: &Backend) -> Value {
    post(backend, json!({"v": 1, "op": "get_token"})).await["token"].take()
}

impl Members {
    async fn start() -> Result<Self> {
        let server = LocalServer::builder().access_manager("secret").start().await?;
        let backend =
            Backend::new(Chat::connect(server.config("server").secret_key("secret")).await?);
        let route = backend.clone();
        let config = server.config("rust").backend(move |request| {
            let reply = route.handle("rust", request);
            async { Ok::<_, Error>(reply.await) }
        });
        let chat = Chat::connect(config).await?;
        let settings = json!({"authKey": token(&backend).await});
        let js = Official::chat_with(server.url(), "js", settings).await;
        Ok(Self { backend, chat, js, _server: server })
    }

    async fn renew(&self) {
        self.js.run("sdk.setToken", json!([token(&self.backend).await])).await;
    }

    async fn join(&self, id: &str) -> Value {
        let channel = self.js.run("getChannel", json!([id])).await;
        self.js.call(&channel, "join", json!([])).await;
        channel
    }

    /// Gives the channel as the invitation names it to our client.
    async fn invite(&self, id: &str) -> Result<Channel> {
        let mut invitations = self.chat.current_user().on_invited().await?;
        let invite =
            json!({"v": 1, "op": "invite", "channel": id, "users": ["rust"], "remind": false});
        post(&self.backend, invite).await;
        let invitation = next(&mut invitations).await.unwrap();
        assert_eq!(invitation.inviter_id().unwrap(), "js");
        Ok(self.chat.channel(invitation.channel_id()).join().await?.channel().clone())
    }

    async fn fetch(&self, url: &Value) -> Value {
        self.js.call(&Bridge::root(), "fetchText", json!([url])).await
    }

    async fn exchange_texts_and_files(&self, ours: &Channel, theirs: &Value) -> Result<()> {
        let (js, id) = (&self.js, ours.id().as_str());
        let mut heard_by_js = js.listen(theirs, "onMessageReceived", id).await;
        let mut heard = ours.on_message_received().await?;

        ours.send_text("ours").attach(Attachment::bytes("Zoë 1.txt", "from Rust")).await?;
        let message = heard_by_js.next().await;
        assert_has(&message, &json!({"text": "ours", "userId": "rust"}));
        let file = &message["files"][0];
        let name = file["name"].as_str().unwrap();
        assert_eq!((&name[..2], &name[18..]), ("u-", "-Zoë 1.txt"));
        assert_eq!(self.fetch(&file["url"]).await["status"], 403);
        let place = json!([{"channel": id, "id": file["id"], "name": name}]);
        let url = js.run("sdk.getFileUrl", place).await;
        assert_eq!(self.fetch(&url).await, json!({"status": 200, "text": "from Rust"}));
        assert_eq!(next(&mut heard).await.unwrap().text(), "ours");

        let file =
            json!({"name": "notes.txt", "mimeType": "text/plain", "data": {"$bytes": "from JS"}});
        js.call(theirs, "sendTextLegacy", json!(["theirs", {"files": [file]}])).await;
        let message = next(&mut heard).await.unwrap();
        assert_eq!((message.text(), message.files()[0].name()), ("theirs", "notes.txt"));
        assert_eq!(message.files()[0].download().await?, b"from JS");

        // The official SDK gives its user's token to everyone who reads the message.
        let own = heard_by_js.next().await;
        let token = js.run("sdk.getToken", json!([])).await;
        let url = url::Url::parse(own["files"][0]["url"].as_str().unwrap()).unwrap();
        let auth = url.query_pairs().find(|(key, _)| key == "auth").unwrap().1;
        assert_eq!(token, *auth);
        Ok(())
    }
}

#[tokio::test]
#[ignore = "needs Node"]
async fn the_official_sdk_starts_a_direct_conversation() -> Result<()> {
    let members = Members::start().await?;
    members.renew().await;
    let start = json!({"v": 1, "op": "start", "id": {"direct_with": "rust"}, "users": [], "fields": {"type": "direct"}, "may_exist": true});
    let started = post(&members.backend, start).await;
    let id = started["id"].as_str().unwrap();
    let theirs = members.join(id).await;
    assert_eq!(theirs["type"], "direct");
    let ours = members.invite(id).await?;
    assert_eq!(members.chat.create_direct_conversation("js").await?.channel().id(), id);
    members.exchange_texts_and_files(&ours, &theirs).await
}

#[tokio::test]
#[ignore = "needs Node"]
async fn the_official_sdk_starts_a_group() -> Result<()> {
    let members = Members::start().await?;
    let start = json!({"v": 1, "op": "start", "id": "private", "users": ["rust"], "fields": {"type": "group", "name": "Team"}, "may_exist": false});
    let started = post(&members.backend, start).await;
    let id = started["id"].as_str().unwrap();
    let Members { js, .. } = &members;
    assert!(js.bridge.call(&js.client, "getChannel", json!([id])).await.is_err());
    members.renew().await;
    let theirs = members.join(id).await;
    assert_has(&theirs, &json!({"type": "group", "name": "Team"}));
    members.exchange_texts_and_files(&members.invite(id).await?, &theirs).await
}

#[tokio::test]
#[ignore = "needs Node"]
async fn the_official_sdk_is_invited_to_both_kinds() -> Result<()> {
    let members = Members::start().await?;
    let Members { chat, js, .. } = &members;
    let me = &js.client["currentUser"];
    let mut invitations = js.listen(me, "onInvited", "js").await;
    let direct = chat.create_direct_conversation("js").await?;
    let group = chat.create_group_conversation(["js"]).await?;
    for ours in [direct.channel(), group.channel()] {
        let id = ours.id().as_str();
        assert_has(&invitations.next().await, &json!({"channelId": id, "invitedByUserId": "rust"}));
        members.renew().await;
        let listed = js.call(me, "getMemberships", json!([])).await;
        assert!(column(&listed["memberships"], "/channel/id").contains(&id));
        members.exchange_texts_and_files(ours, &members.join(id).await).await?;
    }
    Ok(())
}
