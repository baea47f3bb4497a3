package main

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/filecoin-project/go-jsonrpc"
)

type blob struct {
	Namespace  []byte `json:"namespace"`
	Data       []byte `json:"data"`
	Commitment []byte `json:"commitment"`
	Index      int    `json:"index"`
}

type event struct {
	Height uint64 `json:"height"`
	Blobs  []blob `json:"blobs"`
}

type header struct {
	Height uint64    `json:"height,string"`
	Time   time.Time `json:"time"`
}

// go-jsonrpc fills in the functions, with one connection for each group.
type node struct {
	blob struct {
		Submit    func(ctx context.Context, blobs []blob, options any) (uint64, error)
		Get       func(ctx context.Context, height uint64, namespace, commitment []byte) (blob, error)
		GetAll    func(ctx context.Context, height uint64, namespaces [][]byte) ([]blob, error)
		GetProof  func(ctx context.Context, height uint64, namespace, commitment []byte) (json.RawMessage, error)
		Included  func(ctx context.Context, height uint64, namespace []byte, proof json.RawMessage, commitment []byte) (bool, error)
		Subscribe func(ctx context.Context, namespace []byte) (<-chan event, error)
	}
	header struct {
		GetByHeight func(ctx context.Context, height uint64) (header, error)
	}
	close func()
}

var ours, unused = append(make([]byte, 27), "go"...), append(make([]byte, 27), "no"...)

func dial(ctx context.Context, url, token string) (*node, error) {
	n, headers := &node{}, http.Header{"Authorization": {"Bearer " + token}}
	closeBlob, err := jsonrpc.NewClient(ctx, url, "blob", &n.blob, headers)
	if err != nil {
		return nil, err
	}
	closeHeader := must(jsonrpc.NewClient(ctx, url, "header", &n.header, headers))
	n.close = func() { closeBlob(); closeHeader() }
	return n, nil
}

func submitAndRead(ctx context.Context, n *node) {
	data := bytes.Repeat([]byte("rollup "), 20_000)
	// Older clients send a bare gas price where newer ones send options.
	height := must(n.blob.Submit(ctx, []blob{{Namespace: ours, Data: data}}, 0.002))
	all := must(n.blob.GetAll(ctx, height, [][]byte{ours}))
	expect(len(all) == 1 && bytes.Equal(all[0].Data, data), "GetAll gave %d blobs, or other data", len(all))
	commitment := all[0].Commitment
	expect(bytes.Equal(must(n.blob.Get(ctx, height, ours, commitment)).Data, data), "Get gave other data")
	proof := must(n.blob.GetProof(ctx, height, ours, commitment))
	expect(must(n.blob.Included(ctx, height, ours, proof, commitment)), "its own proof is refused")
	found := must(n.header.GetByHeight(ctx, height))
	expect(found.Height == height && time.Since(found.Time).Abs() < time.Hour, "header %d is %v", height, found)
}

func failures(ctx context.Context, n *node) {
	_, err := n.blob.Submit(ctx, []blob{{Namespace: ours, Data: make([]byte, 15<<20)}}, nil)
	failsWith(err, "blob: over size limit")
	_, err = n.blob.Get(ctx, 1, unused, make([]byte, 32))
	failsWith(err, "blob: not found")
	_, err = n.blob.GetAll(ctx, 1<<40, [][]byte{ours})
	failsWith(err, "given height is from the future")
	expect(must(n.blob.GetAll(ctx, 0, [][]byte{ours})) == nil, "height 0 has blobs")
}

func subscribe(ctx context.Context, n *node) {
	first, cancelFirst := context.WithCancel(ctx)
	busy, quiet := must(n.blob.Subscribe(first, ours)), must(n.blob.Subscribe(ctx, unused))
	height := must(n.blob.Submit(ctx, []blob{{Namespace: ours, Data: []byte("news")}}, map[string]any{}))
	seen, read := follow(busy, height), must(n.blob.GetAll(ctx, height, [][]byte{ours}))
	expect(bytes.Equal(must(json.Marshal(seen)), must(json.Marshal(read))), "sent %v, but GetAll gives %v", seen, read)

	// The other subscription goes on.
	cancelFirst()
	later := must(n.blob.Submit(ctx, []blob{{Namespace: ours, Data: []byte("more")}}, nil))
	expect(follow(quiet, later) == nil, "blobs in a namespace that has none")
}

// follow returns the blobs at a height, and checks that no height on the way is left out.
func follow(events <-chan event, height uint64) []blob {
	var last uint64
	for next := range events {
		expect(last == 0 || next.Height == last+1, "height %d came after %d", next.Height, last)
		expect(next.Height <= height, "the subscription began at %d, past %d", next.Height, height)
		if last = next.Height; last == height {
			return next.Blobs
		}
	}
	panic("the subscription ended")
}
