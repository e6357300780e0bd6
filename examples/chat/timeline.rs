//! Draws the messages.

use std::time::SystemTime;

use pubnub_chat::{Element, Link, Message, SendState, TimelineItem, UserId};
use ratatui::prelude::*;

use crate::{room::Room, text::printable};

const NAME_WIDTH: usize = 16;
const NAME_COLORS: [Color; 5] =
    [Color::Cyan, Color::Green, Color::Yellow, Color::Magenta, Color::LightBlue];

pub(crate) fn draw(frame: &mut Frame, area: Rect, room: &mut Room, me: &UserId) {
    let (width, height) = (usize::from(area.width), usize::from(area.height));
    let anchor = room.scroll.anchor.filter(|_| room.scroll.rows > 0);
    let start = if room.timeline.has_older() {
        "↑ loads older messages"
    } else {
        "The channel starts here"
    };
    // Bottom first, so that only what is on or below the screen is laid out.
    let mut lines: Vec<_> = (room.timeline.items().iter().rev())
        .filter(|item| {
            anchor.is_none_or(|anchor| {
                item.message().is_some_and(|message| message.timetoken() <= anchor)
            })
        })
        .flat_map(|item| lay_out(item, room, me, width).into_iter().rev())
        .chain([Line::from(start).dim().centered()])
        .take(room.scroll.rows + height + 1)
        .collect();

    let scroll = &mut room.scroll;
    scroll.height = height;
    scroll.at_top = lines.len() <= scroll.rows + height;
    scroll.rows = scroll.rows.min(lines.len().saturating_sub(height));
    scroll.anchor = anchor.filter(|_| scroll.rows > 0);
    for (line, row) in lines.drain(scroll.rows..).zip(area.rows().rev()) {
        frame.render_widget(line, row);
    }
}

fn lay_out(item: &TimelineItem, room: &Room, me: &UserId, width: usize) -> Vec<Line<'static>> {
    let author_id = item.message().map_or(Some(me), Message::author_id);
    let author = author_id.map_or_else(|| "?".to_owned(), |id| room.name_of(id));
    let heading = Line::from(vec![
        format!("{:5} ", item.message().map(clock).unwrap_or_default()).dim(),
        format!("{author:.NAME_WIDTH$} ").fg(color_of(author_id)).bold(),
    ]);
    let typed: String = item.elements().iter().map(Element::text).collect();
    let (text, style) = match (item.message(), item.outgoing()) {
        (Some(message), _) if message.is_deleted() => {
            ("(deleted)".to_owned(), Style::new().dim().italic())
        }
        (Some(message), _) if mentions(message, me) => {
            (body(message), Style::new().yellow().bold())
        }
        (Some(message), _) => (body(message), Style::new()),
        (_, Some(failed)) if failed.state() == SendState::Failed => {
            let cause = failed.error().map(|error| error.to_string()).unwrap_or_default();
            (
                printable(&format!("{typed} (not sent: {cause}. /retry or /discard)")),
                Style::new().red(),
            )
        }
        _ => (printable(&format!("{typed} (sending)")), Style::new().dim()),
    };

    // In a narrow pane, the text goes under the heading instead of beside it.
    let indent = if heading.width() * 2 <= width { heading.width() } else { 0 };
    let mut lines = vec![heading];
    for (index, row) in textwrap::wrap(&text, (width - indent).max(1)).into_iter().enumerate() {
        let row = Span::styled(row.into_owned(), style);
        if index == 0 && indent > 0 {
            lines[0].push_span(row);
        } else {
            lines.push(Line::from(vec![" ".repeat(indent).into(), row]));
        }
    }
    lines
}

fn mentions(message: &Message, user: &UserId) -> bool {
    message.elements().iter().any(|part| part.link() == Some(&Link::user(user)))
}

fn body(message: &Message) -> String {
    let mut parts = vec![message.plain_text()];
    parts.extend(message.is_edited().then(|| "(edited)".to_owned()));
    parts.extend(message.has_thread().then(|| "[↳\u{a0}thread]".to_owned()));
    for reaction in message.reactions() {
        // A no-break space keeps a reaction on one row.
        parts.push(format!("[{}\u{a0}{}]", reaction.value(), reaction.user_ids().len()));
    }
    printable(&parts.join(" "))
}

fn clock(message: &Message) -> String {
    let sent = message.timetoken().to_system_time().duration_since(SystemTime::UNIX_EPOCH);
    let minutes = sent.unwrap_or_default().as_secs() / 60;
    format!("{:02}:{:02}", minutes / 60 % 24, minutes % 60)
}

fn color_of(author: Option<&UserId>) -> Color {
    let sum: usize = author.iter().flat_map(|id| id.as_str().bytes()).map(usize::from).sum();
    NAME_COLORS[sum % NAME_COLORS.len()]
}
