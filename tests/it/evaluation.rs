//! The shapes that the paper claims, on small sizes.

use crate::support::cli::User;

#[tokio::test]
async fn the_papers_experiments_have_the_shapes_that_it_claims() {
    let user = User::new();
    let figures = user.json("bench paper --max-square 32 --trials 2000 --out plots").await;
    let rows = |name: &str| {
        let rows: Vec<Vec<f64>> = serde_json::from_value(figures[name]["rows"].clone()).unwrap();
        let file = |extension| std::fs::read_to_string(user.path(&format!("plots/{name}.{extension}"))).unwrap();
        assert!(file("csv").lines().count() == rows.len() + 1 && file("svg").contains("<polyline"), "{name}");
        rows
    };
    // How many times larger a column is in the last row than in this one.
    let growth = |rows: &[Vec<f64>], from: usize, column: usize| rows[rows.len() - 1][column] / rows[from][column];
    let is_linear = |rows: &[Vec<f64>], from| (growth(rows, from, 1) / growth(rows, from, 0) - 1.0).abs() < 0.2;

    let download = rows("download");
    assert!(
        is_linear(&download, 0) && growth(&download, 0, 0) == 64.0 && growth(&download, 0, 2) < 2.0,
        "{download:?}"
    );
    let top_ups = rows("top-ups");
    assert!(is_linear(&top_ups, 5), "{top_ups:?}");
    for name in ["proof-size", "registrations"] {
        let rows = rows(name);
        assert!(growth(&rows, 1, 0) > 25.0 && growth(&rows, 0, 1) < 1.6, "{name}: {rows:?}");
    }
    let state = rows("state-size");
    assert!(growth(&state, 1, 0) > 25.0 && state.iter().all(|row| row[1] == state[0][1]), "{state:?}");

    let detection = rows("detection");
    assert!(detection.iter().all(|row| (row[1] - row[2]).abs() < 0.04), "{detection:?}");
    assert_eq!(detection.iter().find(|row| row[2] >= 0.99).unwrap()[0], 15.0);
    let fraud = rows("fraud-proof");
    assert!((1.0..1.5).contains(&(growth(&fraud, 0, 1) / growth(&fraud, 0, 0).sqrt())), "{fraud:?}");
    let whole_rows = rows("rows");
    assert!(whole_rows.iter().all(|row| (row[1] - row[2]).abs() <= 1.0), "{whole_rows:?}");
    for (row, published) in rows("samplers").iter().zip([138.0, 561.0]) {
        assert!((row[1] / published - 1.0).abs() < 0.02 && row[2] < 0.6 * row[1], "{row:?}");
    }
}
