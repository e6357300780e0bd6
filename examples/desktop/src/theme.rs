//! Colours, type and spacing, in light and dark.

use egui::{
    Color32, Context, CornerRadius, FontData, FontDefinitions, FontFamily, FontId, RichText,
    Stroke, TextStyle, Theme, Ui, vec2,
};

#[derive(Clone, Copy)]
pub(crate) struct Palette {
    pub(crate) page: Color32,
    pub(crate) side: Color32,
    pub(crate) hover: Color32,
    pub(crate) line: Color32,
    pub(crate) text: Color32,
    pub(crate) muted: Color32,
    pub(crate) link: Color32,
    pub(crate) tint: Color32,
    pub(crate) warning: Color32,
}

pub(crate) const ACCENT: Color32 = rgb(0x4F_5B_E0);
pub(crate) const ONLINE: Color32 = rgb(0x2B_AC_76);
pub(crate) const AVATARS: [Color32; 8] = [
    rgb(0xD1_49_5B),
    rgb(0x0E_8A_7D),
    rgb(0xC7_6B_12),
    rgb(0x7B_4F_D6),
    rgb(0x2B_7A_C9),
    rgb(0xB8_3F_92),
    rgb(0x4C_8C_2B),
    rgb(0x5A_6B_8C),
];

const LIGHT: Palette = Palette {
    page: Color32::WHITE,
    side: rgb(0xF5_F6_F9),
    hover: rgb(0xEC_EE_F3),
    line: rgb(0xDF_E2_E9),
    text: rgb(0x1B_1E_27),
    muted: rgb(0x62_69_7A),
    link: rgb(0x3F_4A_CC),
    tint: rgb(0xE4_E7_FC),
    warning: rgb(0xB4_3F_0B),
};
const DARK: Palette = Palette {
    page: rgb(0x1C_1E_25),
    side: rgb(0x15_17_1C),
    hover: rgb(0x27_2A_33),
    line: rgb(0x31_35_40),
    text: rgb(0xE7_E9_EF),
    muted: rgb(0x97_9E_B0),
    link: rgb(0xA3_AC_FF),
    tint: rgb(0x2B_30_58),
    warning: rgb(0xFF_A8_6B),
};

const fn rgb(hex: u32) -> Color32 {
    let [_, red, green, blue] = hex.to_be_bytes();
    Color32::from_rgb(red, green, blue)
}

pub(crate) fn palette(ui: &Ui) -> Palette {
    if ui.visuals().dark_mode { DARK } else { LIGHT }
}

pub(crate) fn bold_font(size: f32) -> FontId {
    FontId::new(size, FontFamily::Name("bold".into()))
}

pub(crate) fn bold(text: impl Into<String>, size: f32) -> RichText {
    RichText::new(text).font(bold_font(size))
}

pub(crate) fn note(text: impl Into<String>) -> RichText {
    RichText::new(text).small().weak()
}

pub(crate) fn install(context: &Context) {
    let mut fonts = FontDefinitions::default();
    let fallbacks = fonts.families[&FontFamily::Proportional].clone();
    for (name, data, family) in [
        ("regular", notosans::REGULAR_TTF, FontFamily::Proportional),
        ("bold", notosans::BOLD_TTF, bold_font(1.0).family),
    ] {
        fonts.font_data.insert(name.into(), FontData::from_static(data).into());
        fonts.families.insert(family, [name.into()].into_iter().chain(fallbacks.clone()).collect());
    }
    context.set_fonts(fonts);

    for (theme, colors) in [(Theme::Light, LIGHT), (Theme::Dark, DARK)] {
        context.style_mut_of(theme, |style| {
            for (role, size) in
                [(TextStyle::Body, 14.5), (TextStyle::Button, 13.5), (TextStyle::Small, 12.0)]
            {
                style.text_styles.insert(role, FontId::proportional(size));
            }
            style.spacing.button_padding = vec2(9.0, 3.0);
            let visuals = &mut style.visuals;
            (visuals.panel_fill, visuals.window_fill) = (colors.page, colors.page);
            visuals.window_stroke = Stroke::new(1.0, colors.line);
            visuals.extreme_bg_color = colors.hover;
            visuals.weak_text_color = Some(colors.muted);
            visuals.hyperlink_color = colors.link;
            visuals.selection.bg_fill = colors.tint;
            visuals.selection.stroke = Stroke::new(1.0, colors.link);
            // A blinking cursor would redraw an idle window twice a second.
            visuals.text_cursor.blink = false;
            let widgets = &mut visuals.widgets;
            widgets.noninteractive.bg_stroke.color = colors.line;
            for (state, fill) in [
                (&mut widgets.noninteractive, colors.page),
                (&mut widgets.inactive, colors.hover),
                (&mut widgets.hovered, colors.line),
                (&mut widgets.active, colors.tint),
            ] {
                (state.weak_bg_fill, state.fg_stroke.color) = (fill, colors.text);
                state.bg_fill = colors.line;
                state.corner_radius = CornerRadius::same(7);
            }
        });
    }
}
