//! The pages, the workbook and the CSV.

use std::{fs, os::unix::fs::symlink};

use calamine::{Data, Reader, Xlsx, open_workbook};

use super::house::{House, TWO_MONTHS, price, tenancy};

pub(super) const MARKUP: &str = "=1+1 <b>Müller & Söhne</b>";

/// The first tenant's `flat1` is silent over the move. The second pays for `heat1` too, which has no price.
pub(super) fn house_with_a_move(more: &str) -> House {
    let mut house = House::new();
    house.run_until("2026-02-09").meters[0].answers = false;
    house.run_until("2026-02-12").meters[0].answers = true;
    house.run_until("2026-03-01").with(&[
        tenancy(MARKUP, "flat1", "2026-01-01", "2026-02-11"),
        tenancy("B", "flat1 heat1", "2026-02-11", ""),
        price("flat*", "0.3", "2026-01-01"),
        more.into(),
    ]);
    house
}

fn read(house: &House, file: &str) -> String {
    fs::read_to_string(house.site.path(file)).unwrap()
}

#[test]
fn each_tenant_has_a_page_that_explains_its_estimates_and_names_nobody_else() {
    let house = house_with_a_move("[web]\ntitle = '12 Mill Street'");
    assert_eq!(house.statement(&format!("{TWO_MONTHS} -o all.HTML")).expect_status(0).stdout, "");
    let all = read(&house, "all.HTML");
    let pages = Vec::from_iter(all.split("<article").skip(1));
    let first = "=1+1 &lt;b&gt;Müller &amp; Söhne&lt;/b&gt;|12 Mill Street|1 Jan 2026 to 10 Feb 2026|00000011|\
                 5000<small>2026-01-01 00:00|5984<small>2026-02-11 00:00|<b>984</b> kWh|295.20|estimated (1)|\
                 <li>The reading for 2026-02-11 00:00|>744</text>|>240</text>";
    let second =
        "<h1>B</h1>|11 Feb 2026 to 28 Feb 2026|<b>120.0</b> kWh|no price|129.60|Without 1 row";
    assert_eq!(pages.len(), 3);
    for (page, parts) in pages.iter().zip([first, second, "<h1>No tenant</h1>|flat2"]) {
        parts.split('|').for_each(|part| assert!(page.contains(part), "{part} is not in {page}"));
    }
    house.statement(&format!("{TWO_MONTHS} --tenant B -o b.html")).expect_status(0);
    assert!(!["Müller", "flat2"].iter().any(|other| read(&house, "b.html").contains(other)));
}

#[test]
fn the_workbook_has_real_numbers_and_dates_and_its_ids_and_names_are_text() {
    let house = house_with_a_move("");
    house.statement(&format!("{TWO_MONTHS} -o all.xlsx")).expect_status(0);
    let mut book: Xlsx<_> = open_workbook(house.site.path("all.xlsx")).unwrap();
    assert!(book.worksheet_formula("Statements").unwrap().is_empty());
    let mut rows = |sheet: &str| {
        let typed = |cell: &Data| match cell {
            Data::String(text) => format!("'{text}"),
            Data::Float(number) => number.to_string(),
            Data::DateTime(time) => format!("day {}", time.as_f64()),
            Data::Empty => String::new(),
            other => panic!("{other:?}"),
        };
        let cells = book.worksheet_range(sheet).unwrap();
        Vec::from_iter(cells.rows().map(|row| Vec::from_iter(row.iter().map(typed)).join("|")))
    };
    // Excel counts 1 January 2026 as day 46023.
    let statements = rows("Statements");
    let first = "|'flat1.energy_total|'00000011|day 46023|day 46064|5000|5984|984|'kWh|0.3|'kWh|295.2|\
                 'estimated|'Ground floor|'The reading for 2026-02-11";
    assert!(statements[1].starts_with(&format!("'{MARKUP}{first}")), "{statements:?}");
    assert!(statements[3].ends_with("|432000000|'J||'kWh||'exact||"), "{statements:?}");
    assert_eq!(statements.len(), 6);
    assert_eq!(rows("Totals")[2], "'B|day 46064|day 46082|129.6|1|'estimated");
    assert_eq!(
        rows("Months")[1],
        format!("'{MARKUP}|'flat1.energy_total|day 46023|744|'kWh|'exact")
    );
}

#[test]
fn the_csv_follows_exports_rules_for_spreadsheets() {
    let house = house_with_a_move("");
    house.statement(&format!("{TWO_MONTHS} -o all.csv --excel --decimal-comma")).expect_status(0);
    let text = read(&house, "all.csv");
    assert!(text.starts_with("\u{FEFF}tenant;point;meter_id;start;end;start_reading;"), "{text}");
    let rows =
        csv::ReaderBuilder::new().delimiter(b';').from_reader(text.as_bytes()).into_records();
    let rows = Vec::from_iter(rows.map(|row| Vec::from_iter(&row.unwrap()).join("|")));
    assert!(rows[0].starts_with(&format!("'{MARKUP}|")), "{rows:?}");
    assert_eq!(
        rows[3],
        "|flat2.energy_total|=\"00000022\"|2026-01-01 00:00:00|2026-03-01 00:00:00|100|454|354|kWh|106,20|\
         exact||0,3|kWh|CHF|"
    );
}

#[test]
fn a_wrong_call_spoils_no_file_and_an_incomplete_statement_is_still_written() {
    let house = house_with_a_move("");
    let plant = read(&house, "plant.toml");
    house.site.write("old.csv", "kept");
    symlink("plant.toml", house.site.path("link.csv")).unwrap();
    let files = || fs::read_dir(house.site.path("")).unwrap().count();
    let before = files();
    for (arguments, cause) in [
        ("-o plant.toml", "overwrite the plant file"),
        ("-o link.csv", "overwrite the plant file"),
        ("-o a.pdf", "print that from a browser"),
        ("-o a", ".html, .xlsx or .csv"),
        ("-o missing/a.csv", "can't write missing/a.csv"),
        ("-o old.csv --tenant C", "no tenant `C`. Choose from"),
        ("-o old.csv --store missing", "not a folder"),
    ] {
        house
            .statement(&format!("{TWO_MONTHS} {arguments}"))
            .expect_status(2)
            .expect_stderr(&[cause]);
    }
    house.statement("--from 2026-02 --to 2026-01").expect_status(2).expect_stderr(&["later than"]);
    assert_eq!(
        (read(&house, "plant.toml"), read(&house, "old.csv"), files()),
        (plant, "kept".into(), before)
    );

    fs::rename(house.site.path("plant.state"), house.site.path("copy")).unwrap();
    let short = house.statement("--from 2026 --to 2026-04 --tenant B --store copy -o old.csv");
    short.expect_status(1).expect_stderr(&["2 rows are incomplete"]);
    assert_eq!(read(&house, "old.csv").matches(",incomplete,").count(), 2);
}
