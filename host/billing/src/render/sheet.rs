//! One sheet of a workbook, with real numbers and dates, and ids as text.

use jiff::civil::DateTime;
use rust_xlsxwriter::{ExcelDateTime, Format, FormatAlign, Workbook, Worksheet, XlsxError};
use scanloop_sdk::Decimal;

use crate::Status;

/// Excel's limit for a cell.
const LONGEST_TEXT: usize = 32_767;
/// Unless a cell has a format of its own. A count in joules gets there soon.
const SHOWN_AS_A_POWER_FROM: f64 = 1e11;
/// In points.
const LINE_HEIGHT: f64 = 15.0;
/// Excel allows no higher row.
const MOST_LINES: usize = 27;

pub(super) type Written<T = ()> = Result<T, XlsxError>;

pub(super) enum Cell<'a> {
    Text(&'a str),
    Number(Option<Decimal>),
    Money(Option<Decimal>),
    Time(DateTime),
    Month(DateTime),
    Status(Status),
}

/// A heading, and the column's width.
pub(super) type Column<'a> = (&'a str, u8);

pub(super) struct Styles {
    text: Format,
    number: Format,
    long_number: Format,
    money: Format,
    time: Format,
    month: Format,
    estimated: Format,
    incomplete: Format,
}

impl Styles {
    pub(super) fn new(places: u32) -> Self {
        let number =
            |pattern: &str| Format::new().set_num_format(pattern).set_align(FormatAlign::Top);
        let left = |pattern| number(pattern).set_align(FormatAlign::Left).set_indent(1);
        let marked = |back: u32, ink: u32| left("@").set_background_color(back).set_font_color(ink);
        let money = format!("#,##0.{}", "0".repeat(places as usize));
        Self {
            text: left("@").set_text_wrap(),
            number: number("General"),
            long_number: number("0"),
            money: number(money.trim_end_matches('.')),
            time: left("yyyy-mm-dd hh:mm"),
            month: left("mmm yyyy"),
            estimated: marked(0xFDF0D3, 0x875200),
            incomplete: marked(0xFDE7E4, 0xB3261E),
        }
    }
}

/// It is filled from top to bottom, and keeps only its last row in memory.
pub(super) struct Sheet<'a> {
    cells: &'a mut Worksheet,
    styles: &'a Styles,
    widths: Vec<u8>,
    last_row: u32,
}

impl<'a> Sheet<'a> {
    pub(super) fn new(
        book: &'a mut Workbook,
        styles: &'a Styles,
        name: &str,
        columns: &[Column<'_>],
    ) -> Written<Self> {
        let cells = book.add_worksheet_with_constant_memory()?;
        cells.set_name(name)?.set_freeze_panes(1, 0)?.set_repeat_rows(0, 0)?;
        cells.set_landscape().set_print_fit_to_pages(1, 0);
        let bold = Format::new().set_bold().set_indent(1).set_background_color(0xE0F2F0);
        for (column, (heading, width)) in (0..).zip(columns) {
            cells.set_column_width(column, *width)?;
            cells.write_string_with_format(0, column, *heading, &bold)?;
        }
        let widths = columns.iter().map(|(_, width)| *width).collect();
        Ok(Self { cells, styles, widths, last_row: 0 })
    }

    pub(super) fn add<const N: usize>(&mut self, row: [Cell<'_>; N]) -> Written {
        self.last_row += 1;
        // LibreOffice doesn't make room for wrapped text by itself.
        let lines = row.iter().zip(&self.widths).map(|(cell, width)| match cell {
            Cell::Text(text) => wrapped_lines(text, *width),
            _ => 1,
        });
        if let Some(lines @ 2..) = lines.max() {
            self.cells.set_row_height(self.last_row, LINE_HEIGHT * lines.min(MOST_LINES) as f64)?;
        }
        (0..).zip(row).try_for_each(|(column, cell)| self.put(column, cell))
    }

    fn put(&mut self, column: u16, cell: Cell<'_>) -> Written {
        let Self { cells, styles, last_row: row, .. } = self;
        let row = *row;
        match cell {
            Cell::Text("") | Cell::Number(None) | Cell::Money(None) => return Ok(()),
            Cell::Text(text) => {
                let text = &text[..text.floor_char_boundary(LONGEST_TEXT)];
                cells.write_string_with_format(row, column, text, &styles.text)
            }
            Cell::Number(Some(number)) => {
                let is_long = number.to_f64().abs() >= SHOWN_AS_A_POWER_FROM;
                let style = if is_long { &styles.long_number } else { &styles.number };
                cells.write_number_with_format(row, column, number.to_f64(), style)
            }
            Cell::Money(Some(amount)) => {
                cells.write_number_with_format(row, column, amount.to_f64(), &styles.money)
            }
            Cell::Time(time) | Cell::Month(time) => {
                let style = if let Cell::Time(_) = cell { &styles.time } else { &styles.month };
                match excel_time(time) {
                    Ok(time) => cells.write_datetime_with_format(row, column, time, style),
                    // Excel has no dates before 1900.
                    Err(_) => cells.write_string(row, column, time.to_string()),
                }
            }
            Cell::Status(status) => {
                let style = match status {
                    Status::Exact => &styles.text,
                    Status::Estimated => &styles.estimated,
                    Status::Incomplete => &styles.incomplete,
                };
                cells.write_string_with_format(row, column, status.name(), style)
            }
        }
        .map(drop)
    }

    pub(super) fn finish(self) -> Written {
        self.cells.autofilter(0, 0, self.last_row, self.widths.len() as u16 - 1).map(drop)
    }
}

/// It errs on the high side, since the font is not known.
fn wrapped_lines(text: &str, width: u8) -> usize {
    const INDENT: usize = 2;
    let room = usize::from(width) - INDENT;
    match text.chars().count() {
        length if length <= room => 1,
        length => (length + length / 8).div_ceil(room),
    }
}

fn excel_time(time: DateTime) -> Written<ExcelDateTime> {
    let year = u16::try_from(time.year()).unwrap_or_default();
    let day = ExcelDateTime::from_ymd(year, time.month() as u8, time.day() as u8)?;
    day.and_hms(time.hour() as u16, time.minute() as u8, time.second())
}
