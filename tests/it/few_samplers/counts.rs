//! How many rows are drawn, and what a row costs.

use std::{collections::BTreeSet, num::NonZeroU32};

use lazyledger::da::{self, Width};
use rand::RngCore;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::JoinHandle,
};

use super::blobs;
use crate::support::{app::App, blob, cli::User, data, devnet::Devnet, list, mock::Data, rng, text, unbase64, wire};

fn rows_for(k: usize, samplers: u32) -> usize {
    da::rows_for(Width::new(k).unwrap(), NonZeroU32::new(samplers).unwrap())
}

#[test]
fn the_chance_that_the_rows_suffice_is_the_rate_in_a_simulation() {
    let (mut rng, trials) = (rng(1), 4_000);
    let cases = [(1, 1), (2, 2), (2, 3), (4, 5), (16, 10), (128, 10), (128, 20), (128, 50), (128, 100)];
    for (k, samplers) in cases {
        let (width, enough) = (Width::new(k).unwrap(), rows_for(k, samplers));
        for rows in [enough - 1, enough] {
            let mut suffice = || {
                let mut held = vec![false; 2 * k];
                for _ in 0..samplers {
                    da::draw_rows(width, rows, || rng.next_u32())
                        .into_iter()
                        .for_each(|row| held[usize::from(row)] = true);
                }
                held.iter().filter(|&&held| held).count() >= k
            };
            let rate = (0..trials).filter(|_| suffice()).count() as f64 / f64::from(trials);
            let chance = da::recovery_chance(width, NonZeroU32::new(samplers).unwrap(), rows);
            let deviation = (chance * (1.0 - chance) / f64::from(trials)).sqrt();
            assert!(
                (rate - chance).abs() <= 4.0 * deviation + 1e-9,
                "{samplers} with {rows} of k = {k}: {rate} against {chance}"
            );
            assert_eq!(chance >= 0.99, rows == enough);
        }
    }
}

#[test]
fn one_sampler_takes_half_the_rows_and_any_number_take_at_least_one() {
    for k in (0..=9).map(|bits| 1 << bits) {
        let counts = [1, 2, 30, 1_000, u32::MAX].map(|samplers| rows_for(k, samplers));
        assert!(counts[0] == k && counts[4] == 1 && counts.iter().rev().is_sorted(), "k = {k}: {counts:?}");
    }
    let mut rng = rng(2);
    assert_eq!(BTreeSet::from_iter(da::draw_rows(Width::new(2).unwrap(), 99, || rng.next_u32())), [0, 1, 2, 3].into());
}

#[test]
fn the_manuals_table_is_the_formulas() {
    let section = include_str!("../../../docs/security.md").split_once("## Few samplers").unwrap().1;
    let lines: Vec<_> = section
        .lines()
        .skip_while(|line| !line.starts_with("|--"))
        .skip(1)
        .take_while(|line| !line.is_empty())
        .collect();
    assert!(lines.len() >= 4);
    for line in lines {
        let first_word = |column: usize| line.split("| ").nth(column).unwrap().split([' ', '%']).next().unwrap();
        let [samplers, rows, chance, narrow] = [1, 2, 4, 5].map(|column| first_word(column).parse::<f64>().unwrap());
        let computed =
            da::recovery_chance(Width::DEFAULT_MAX, NonZeroU32::new(samplers as u32).unwrap(), rows as usize);
        assert_eq!(
            [rows_for(128, samplers as u32), rows_for(32, samplers as u32)],
            [rows as usize, narrow as usize],
            "{line}"
        );
        assert_eq!((computed * 1000.0).floor() / 10.0, chance, "{line}");
    }
}

#[test]
fn a_row_costs_its_shares_and_one_node_and_is_what_the_manual_says() {
    let (app, square) = (App::new(16), Data::sound(&blobs()));
    app.block(&[text("myapp", blobs()[0].data())]);
    for row in [0, 12, 15, 16, 31] {
        let (value, json) = (app.value(&format!("/row/1/{row}")), app.json(&format!("/row/1/{row}")));
        assert!(value.len() < 16 * 512 + 128, "row {row}: {}", value.len());
        let digests = |bytes: &[u8]| {
            let right_root = wire::decode("RowProof", bytes).get_field_by_name("right_root").unwrap().into_owned();
            right_root.as_message().unwrap().get_field_by_name("digests").unwrap().as_bytes().unwrap().clone()
        };
        assert_eq!(digests(&value), digests(&square.whole_row(row)));
        assert!(unbase64(&json["proof"]["nodes"][0]).ends_with(&digests(&value)));
        let last = &app.json(&format!("/samples/1/{row}.15"))["samples"][0]["share"];
        assert!(list(&json["shares"]).len() == 16 && json["shares"][15] == *last && json["proof"]["end"] == 16);
    }
}

/// Carries connections to `server`. The task of each ends with its bytes, both ways.
async fn count_bytes(listener: TcpListener, server: String, lines: mpsc::UnboundedSender<JoinHandle<u64>>) {
    loop {
        let (mut near, mut far) = (listener.accept().await.unwrap().0, TcpStream::connect(&server).await.unwrap());
        let line = async move {
            let (mut up, mut down, mut total) = ([0; 8192], [0; 8192], 0);
            loop {
                let (count, written) = tokio::select! {
                    read = near.read(&mut up) => (*read.as_ref().unwrap_or(&0), far.write_all(&up[..read.unwrap_or(0)]).await),
                    read = far.read(&mut down) => (*read.as_ref().unwrap_or(&0), near.write_all(&down[..read.unwrap_or(0)]).await),
                };
                total += count as u64;
                if count == 0 || written.is_err() {
                    return total;
                }
            }
        };
        lines.send(tokio::spawn(line)).unwrap();
    }
}

#[tokio::test]
async fn one_of_twenty_moves_under_800_kb_for_a_full_block() {
    let (devnet, listener) = (Devnet::start("").await, TcpListener::bind("127.0.0.1:0").await.unwrap());
    let height = devnet.client().await.post(vec![blob("myapp", data(1, 7_897_084))]).await.unwrap().height;
    let flags = format!("--genesis {} --rpc http://{}", devnet.genesis(), listener.local_addr().unwrap());
    let (port, (sender, mut lines)) =
        (devnet.line["data"].as_str().unwrap().replace("http://", ""), mpsc::unbounded_channel());
    tokio::spawn(count_bytes(listener, port, sender));
    let outcome = User::new().json(&format!("sample --height {height} --one-of 20 {flags}")).await;
    let mut on_the_wire = 0;
    while let Ok(line) = lines.try_recv() {
        on_the_wire += line.await.unwrap();
    }
    println!("{on_the_wire} bytes on the wire: {outcome}");
    assert!(
        outcome["available"] == true && outcome["samples"] == 16 && list(&outcome["rows"]).len() == 10,
        "{outcome}"
    );
    assert!((outcome["bytes_downloaded"].as_u64().unwrap()..800_000).contains(&on_the_wire));
    let empty = devnet.user.run("sample --height 1 --one-of 20").await;
    assert!(empty.stdout.contains("as one of 20, 1 whole row."), "{empty:?}");
}

#[tokio::test]
async fn a_number_of_samplers_that_is_none_is_refused() {
    let user = User::new();
    for command in ["sample", "sampler"] {
        for number in ["0", "-1", "many", "4294967296"] {
            user.run(&format!("{command} --one-of={number}")).await.fails_with("from 1 to 4294967295");
        }
    }
    user.run("sample --one-of 5 --full").await.fails_with("cannot be used with");
    user.write("bad.toml", "one_of = 0");
    user.run("sampler --settings bad.toml").await.fails_with("one_of");
}
