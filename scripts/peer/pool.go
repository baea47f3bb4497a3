package main

import (
	"bytes"
	"crypto/sha256"
	"runtime"

	"github.com/celestiaorg/nmt"
	"github.com/celestiaorg/rsmt2d"
)

const (
	namespaceSize = 29
	leafSize      = namespaceSize + shareSize
)

var parityNamespace = bytes.Repeat([]byte{0xFF}, namespaceSize)

// pool hands out trees that keep their buffers, which is the fastest set-up that the modules offer.
type pool struct {
	idle chan *tree
}

// tree is one row's or column's. It returns to its pool when its root is taken.
type tree struct {
	home    *pool
	inner   *nmt.NamespacedMerkleTree
	leaves  []byte
	k, axis int
	pushed  int
}

func newPool(k int) *pool {
	p := &pool{idle: make(chan *tree, 4*runtime.NumCPU())}
	for range cap(p.idle) {
		inner := nmt.New(sha256.New(), nmt.NamespaceIDSize(namespaceSize), nmt.IgnoreMaxNamespace(true),
			nmt.InitialCapacity(2*k), nmt.ReuseBuffers(true))
		p.idle <- &tree{home: p, inner: inner, leaves: make([]byte, 2*k*leafSize), k: k}
	}
	return p
}

func (p *pool) TreeCount() int {
	return cap(p.idle)
}

func (p *pool) NewConstructor(uint) rsmt2d.TreeConstructorFn {
	return func(_ rsmt2d.Axis, index uint) rsmt2d.Tree {
		t := <-p.idle
		t.inner.Reset()
		t.axis, t.pushed = int(index), 0
		return t
	}
}

func (t *tree) Push(share []byte) error {
	leaf := t.leaves[t.pushed*leafSize:][:leafSize]
	if t.axis < t.k && t.pushed < t.k {
		copy(leaf, share[:namespaceSize])
	} else {
		copy(leaf, parityNamespace)
	}
	copy(leaf[namespaceSize:], share)
	t.pushed++
	return t.inner.Push(leaf)
}

func (t *tree) Root() ([]byte, error) {
	defer func() { t.home.idle <- t }()
	return t.inner.Root()
}
