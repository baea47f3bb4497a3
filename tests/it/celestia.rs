//! Celestia's own Rust code accepts our roots, commitments and proofs, on random squares.

use celestia_types::{
    DataAvailabilityHeader, ExtendedDataSquare,
    nmt::{Namespace, NamespaceProof, NamespacedHash, NamespacedHashExt},
};
use rand::Rng;
use serde_json::Value;

use crate::support::{app::App, data, list, rng, text, unbase64};

fn roots(value: &Value) -> Vec<NamespacedHash> {
    list(value).iter().map(|root| NamespacedHash::from_raw(&unbase64(root)).unwrap()).collect()
}

fn shares(value: &Value) -> Vec<Vec<u8>> {
    list(value).iter().map(unbase64).collect()
}

fn proof(value: &Value) -> NamespaceProof {
    serde_json::from_str(&value["proof"].to_string()).unwrap()
}

#[test]
fn celestia_types_accepts_what_the_node_serves() {
    let (app, mut rng, mut absences) = (App::new(128), rng(1), 0);
    for height in 1..=16 {
        let names = ["n1", "n3", "n5", "n7"];
        let sizes: Vec<usize> = (0..height.min(9)).map(|_| rng.gen_range(1..2 << (height + 2).min(16))).collect();
        let posted: Vec<_> = sizes.iter().map(|&size| (names[rng.gen_range(0..4)], data(rng.r#gen(), size))).collect();
        app.block(&posted.iter().map(|(name, data)| text(name, data)).collect::<Vec<_>>());

        let ours = app.json(&format!("/roots/{height}"));
        let (rows, k) = (roots(&ours["row_roots"]), list(&ours["row_roots"]).len() / 2);
        let mut original = Vec::new();
        while original.len() < k * k {
            original.extend(shares(&app.json(&format!("/rows/{height}/{}", original.len() / k))["shares"]));
        }
        let square = ExtendedDataSquare::from_ods(original).unwrap();
        let theirs = DataAvailabilityHeader::from_eds(&square);
        assert_eq!(theirs, DataAvailabilityHeader::new(rows.clone(), roots(&ours["column_roots"])).unwrap());
        assert_eq!(app.json(&format!("/commitment/{height}"))["data_root"], hex::encode(theirs.hash()));

        for name in (0..9).map(|n| format!("n{n}")) {
            let (answer, namespace) =
                (app.json(&format!("/namespace/{height}/{name}")), Namespace::new_v0(name.as_bytes()).unwrap());
            let spanning: Vec<_> = (0..k).filter(|&row| theirs.row_contains(row as u16, namespace).unwrap()).collect();
            assert_eq!(
                list(&answer["rows"]).iter().map(|row| row["row"].as_u64().unwrap() as usize).collect::<Vec<_>>(),
                spanning
            );
            for (row, &index) in list(&answer["rows"]).iter().zip(&spanning) {
                proof(row).verify_complete_namespace(&rows[index], &shares(&row["shares"]), *namespace).unwrap();
                absences += usize::from(proof(row).is_of_absence());
            }
            let expected = posted.iter().filter(|(posted, _)| *posted == name).map(|(_, data)| {
                (
                    data.clone(),
                    celestia_types::Blob::new(namespace, data.clone(), None).unwrap().commitment.hash().to_vec(),
                )
            });
            let found =
                list(&answer["blobs"]).iter().map(|blob| (unbase64(&blob["data"]), unbase64(&blob["commitment"])));
            assert!(found.eq(expected), "{name} at {height}");
        }

        let cells: Vec<_> =
            (0..32).map(|_| format!("{}.{}", rng.gen_range(0..2 * k), rng.gen_range(0..2 * k))).collect();
        for sample in list(&app.json(&format!("/samples/{height}/{}", cells.join(",")))["samples"]) {
            let [row, col] = ["row", "col"].map(|axis| sample[axis].as_u64().unwrap() as u16);
            let namespace = square.share(row, col).unwrap().namespace();
            proof(sample).verify_range(&rows[usize::from(row)], &[unbase64(&sample["share"])], *namespace).unwrap();
        }
    }
    assert!(absences > 10);
}
