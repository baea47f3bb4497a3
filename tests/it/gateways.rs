//! Existing rollup stacks' protocols: the real celestia-rpc client, ev-node's exchanges, and OP's alt-DA.

use celestia_rpc::{BlobClient, Client, DasClient, HeaderClient, ShareClient, TxConfig};
use celestia_types::{
    Blob,
    nmt::{Namespace, NamespacedHash, NamespacedHashExt},
};
use serde_json::{Value, json};

use crate::{
    end_to_end::everything,
    support::{
        base64, blob,
        cli::User,
        data,
        devnet::{Devnet, Rpc, request},
        http, list,
        proxy::{Act, Proxy},
        unbase64, until,
    },
};

#[tokio::test]
async fn the_celestia_rpc_crate_works_unmodified() {
    let devnet = Devnet::with_sampler("").await;
    let client = Client::new(&devnet.api().0, None, None, None).await.unwrap();
    let [first, between, second] = [b"app-a", b"app-b", b"app-c"].map(|id| Namespace::new_v0(id).unwrap());
    let blobs = [(first, 700), (second, 50_000), (first, 1)]
        .map(|(namespace, size)| Blob::new(namespace, data(1, size), None).unwrap());
    let height = client.blob_submit(&blobs, TxConfig::default()).await.unwrap();
    client.das_wait_catch_up().await.unwrap();
    client.share_shares_available(height).await.unwrap();
    assert!(client.das_sampling_stats().await.unwrap().head_of_sampled_chain >= height);

    let header = Rpc(devnet.api().0).call("header.GetByHeight", json!([height])).await;
    let roots: Vec<_> = list(&header["dah"]["row_roots"])
        .iter()
        .map(|root| NamespacedHash::from_raw(&unbase64(root)).unwrap())
        .collect();
    let width = roots.len() as u16;
    for blob in &blobs {
        let found = client.blob_get(height, blob.namespace, blob.commitment).await.unwrap();
        assert!(found.data == blob.data && found.commitment == blob.commitment);
        let (row, col) = (found.index.unwrap() as u16 / width, found.index.unwrap() as u16 % width);
        let mut shares = &blob.to_shares().unwrap()[..];
        assert_eq!(client.share_get_share(height, width, row, col).await.unwrap(), shares[0]);
        let proofs = client.blob_get_proof(height, blob.namespace, blob.commitment).await.unwrap();
        for (proof, root) in proofs.iter().zip(&roots[usize::from(row)..]) {
            proof
                .verify_range(
                    root,
                    shares.split_off(..(proof.end_idx() - proof.start_idx()) as usize).unwrap(),
                    *blob.namespace,
                )
                .unwrap();
        }
        assert!(shares.is_empty());
        assert!(client.blob_included(height, blob.namespace, &proofs[0], blob.commitment).await.unwrap());
        let other = blobs.iter().find(|other| other.commitment != blob.commitment).unwrap();
        assert!(!client.blob_included(height, other.namespace, &proofs[0], other.commitment).await.unwrap());
    }
    let all = client.blob_get_all(height, &[first, second]).await.unwrap().unwrap();
    assert!(all.iter().map(|blob| blob.commitment).eq([0, 2, 1].map(|i| blobs[i].commitment)));
    assert_eq!(client.blob_get_all(height, &[between]).await.unwrap(), None);
    for (namespace, count) in [(first, 4), (between, 0)] {
        let rows = client.share_get_namespace_data(height, namespace).await.unwrap();
        rows.rows()[0].proof.verify_complete_namespace(&roots[0], &rows.rows()[0].shares, *namespace).unwrap();
        assert_eq!(rows.rows()[0].shares.len(), count);
    }

    let signed = Blob::new(first, vec![1], Some(celestia_types::state::AccAddress::from([7; 20]))).unwrap();
    assert!(
        client.blob_submit(&[signed], TxConfig::default()).await.unwrap_err().to_string().contains("share version 1")
    );
    assert!(client.header_get_by_height(height).await.is_err(), "no ExtendedHeader is faked");
}

/// What ev-node's client sends, and the fields and words that it reads back.
#[tokio::test]
async fn ev_nodes_exchanges_get_the_answers_that_it_decodes() {
    let devnet = Devnet::start("--max-square 8").await;
    let (proxy, user) = (Proxy::before(&devnet.rpc).await, User::new());
    let (_sampler, api) =
        user.sampler(&format!("--rpc {} --genesis {} --submit-timeout 3s", proxy.url, devnet.genesis())).await;
    let rpc = Rpc(api.0.clone());
    let error = async |method: &str, params: Value| {
        rpc.post(&request(method, params)).await.unwrap()["error"]["message"].as_str().unwrap().to_string()
    };

    let as_go = |bytes: &[u8]| {
        let ours = blob("evnode", bytes.to_vec());
        json!({ "namespace": base64(ours.namespace().as_bytes()), "data": base64(bytes), "share_version": 0, "commitment": base64(ours.commitment().0), "index": -1 })
    };
    let sent = as_go(&data(1, 9_000));
    let (namespace, commitment) = (&sent["namespace"], &sent["commitment"]);
    assert!(rpc.call("blob.GetAll", json!([0, [namespace]])).await.is_null(), "its first height, by default");
    let height = rpc
        .call("blob.Submit", json!([[sent], { "gas_price": 0.1, "is_gas_price_set": true }]))
        .await
        .as_u64()
        .unwrap();
    let head = rpc.call("header.NetworkHead", json!([])).await;
    assert!(head["height"].as_str().unwrap().parse::<u64>().unwrap() >= height);
    let header = rpc.call("header.GetByHeight", json!([height])).await;
    let truth = devnet.rpc.call("commit", json!({ "height": height.to_string() })).await;
    let time = |header: &Value| header["header"]["time"].as_str().unwrap().parse::<tendermint::Time>().unwrap();
    assert!(
        header["header"]["height"] == height
            && header["commit"]["height"] == height
            && time(&header) == time(&truth["signed_header"])
    );
    assert_eq!(rpc.call("blob.GetAll", json!([height, [namespace]])).await[0]["data"], sent["data"]);

    let mut proofs = rpc.call("blob.GetProof", json!([height, namespace, commitment])).await;
    proofs[0].as_object_mut().unwrap().remove("start");
    assert_eq!(rpc.call("blob.Included", json!([height, namespace, proofs, commitment])).await, true);
    proofs.as_array_mut().unwrap().pop();
    assert_eq!(rpc.call("blob.Included", json!([height, namespace, proofs, commitment])).await, false);

    assert!(error("blob.Get", json!([1, namespace, commitment])).await.contains("blob: not found"));
    assert!(
        error("blob.GetAll", json!([height + 100_000, [namespace]])).await.contains("given height is from the future")
    );
    assert!(error("blob.Submit", json!([[as_go(&data(1, 40_000))], {}])).await.contains("blob: over size limit"));
    proxy.on("/namespace", |_| {
        Act::Result(Box::new(|result| result["response"] = json!({ "code": 4, "log": "blob: not found" })))
    });
    assert!(
        !error("blob.GetAll", json!([height, [namespace]])).await.contains("not found"),
        "a server's word is not absence"
    );

    // It retries a submit that timed out, and that lands once.
    proxy.on("/tx", |_| Act::Lose);
    let retried = json!([[as_go(b"retried")], {}]);
    assert!(error("blob.Submit", retried.clone()).await.contains("timed out waiting for tx to be included in a block"));
    proxy.be_honest();
    let height = rpc.call("blob.Submit", retried).await.as_u64().unwrap();
    assert_eq!(everything(&devnet.client().await, "evnode").await[1..], [(height, b"retried".to_vec())]);
    assert_eq!(rpc.post(&request("blob.Nothing", json!([]))).await.unwrap()["error"]["code"], -32601);
}

#[tokio::test]
async fn alt_da_gives_404_only_for_what_is_proved_absent() {
    let devnet = Devnet::start("").await;
    let (proxy, user) = (Proxy::before(&devnet.rpc).await, User::new());
    let (_sampler, api) =
        user.sampler(&format!("--rpc {} --genesis {} --alt-da-namespace mychain", proxy.url, devnet.genesis())).await;
    let commitment = api.post("/put", data(1, 100_000)).send().await.unwrap().bytes().await.unwrap().to_vec();
    let get = async |commitment: &[u8]| {
        http().get(format!("{}/get/0x{}", api.0, hex::encode(commitment))).send().await.unwrap()
    };
    assert!(commitment[0] == 1 && get(&commitment).await.bytes().await.unwrap() == data(1, 100_000));
    assert_eq!(everything(&devnet.client().await, "mychain").await.len(), 1);

    let changed =
        |at: usize| commitment.iter().enumerate().map(|(i, byte)| byte ^ u8::from(i == at)).collect::<Vec<_>>();
    let statuses =
        [get(&changed(51)).await, get(&changed(5)).await, get(&changed(0)).await, get(&commitment[..20]).await];
    assert_eq!(statuses.map(|response| response.status().as_u16()), [404, 503, 400, 400]);
    for code in [6, 3, 4] {
        proxy.set(move |call| {
            if call.path.starts_with("/blob") || call.path.starts_with("/namespace") {
                Act::Refuse(code)
            } else {
                Act::Pass
            }
        });
        assert_eq!(get(&commitment).await.status(), 503);
    }
    proxy.be_honest();
    until("it is served again", async || get(&commitment).await.status().is_success().then_some(())).await;
}
