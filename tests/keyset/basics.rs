//! Entities, streams and messages. Each step builds on the one before.

use pubnub_chat::{Chat, Config, Filter, Membership};

use crate::support::{Outcome, eventually, next};

pub(crate) async fn exercise(
    config: Config,
    room: String,
    [host_id, guest_id]: [String; 2],
) -> Outcome {
    println!("App Context");
    let host = Chat::connect(config.clone().user_id(&host_id)).await?;
    let guest = Chat::connect(config.user_id(&guest_id)).await?;
    let hosts_room = host.create_channel(&room).name("It's a test").set_custom("n", 1).await?;
    let guests_room = guest.get_channel(&room).await?.ok_or("the new channel cannot be read")?;
    assert_eq!(guests_room, hosts_room);

    println!("Invitations");
    let mut invitations = guest.current_user().on_invited().await?;
    let invited = hosts_room.invite(&guest_id).await?;
    assert_eq!(next(&mut invitations).await??.channel_id(), hosts_room.id());
    let by_id = hosts_room.get_invitees().filter(Filter::user().id().eq(&guest_id)).await?;
    assert_eq!(by_id.total(), Some(1));

    println!("Membership Events, User Metadata Events and Channel Metadata Events");
    let (mut changes, mut renames) = (invited.stream_updates(), guests_room.on_updated());
    let mut profile = invited.user().on_updated();
    // Once they have been read, only events can bring them news.
    for chat in [&host, &guest] {
        let mut statuses = chat.on_status();
        while next(&mut statuses).await?.is_catching_up() {}
    }
    let membership = guests_room.join().await?;
    assert_eq!(next(&mut changes).await?.as_ref().map(Membership::is_pending), Some(false));
    guest.current_user().update().name("Guest").await?;
    assert_eq!(next(&mut profile).await?.name(), Some("Guest"));
    let described = hosts_room.update().description("Soon gone").await?;
    assert_eq!(next(&mut renames).await?, described);

    println!("Messages and Message Persistence");
    let mut messages = guests_room.on_message_received().await?;
    let sent = hosts_room.send_text("Hello").await?;
    let received = next(&mut messages).await??;
    assert_eq!(received, sent);
    eventually(async || Ok(membership.get_unread_messages_count().await? == 1)).await?;
    let mut edits = received.on_updated();
    sent.edit_text("Hello again").await?;
    assert_eq!(next(&mut edits).await?.text(), "Hello again");

    println!("Presence");
    eventually(async || Ok(hosts_room.who_is_present().await?.contains(guest.user_id()))).await?;

    println!("Leaving");
    guests_room.leave().await?;
    assert_eq!(next(&mut changes).await?, None);
    host.close().await?;
    Ok(guest.close().await?)
}
