// Command peer times Celestia's square code on the input of `lazyledger bench`, for scripts/bench.
//
//	peer square FILE RUNS          from k×k raw shares to the data root
//	peer repair FILE RUNS          from the last quadrant to the whole square
//	peer repair FILE RUNS PERCENT  from that random share of the cells
package main

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/celestiaorg/rsmt2d"
)

const shareSize = 512

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "peer:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) < 3 || args[0] != "square" && args[0] != "repair" {
		return errors.New("usage: peer square|repair FILE RUNS [PERCENT]")
	}
	raw, err := os.ReadFile(args[1])
	if err != nil {
		return err
	}
	runs, err := strconv.Atoi(args[2])
	if err != nil || runs < 1 {
		return errors.New("RUNS is a number from 1 up")
	}
	shares := slices.Collect(slices.Chunk(raw, shareSize))
	k := int(math.Sqrt(float64(len(shares))))
	trees, codec := newPool(k), rsmt2d.NewLeoRSCodec()

	var square *rsmt2d.ExtendedDataSquare
	var roots [][]byte
	var root []byte
	compute := func() (took time.Duration, err error) {
		start := time.Now()
		if square, err = rsmt2d.ComputeExtendedDataSquareWithBuffer(shares, codec, trees); err != nil {
			return 0, err
		}
		if roots, err = square.Roots(); err != nil {
			return 0, err
		}
		root = merkleRoot(roots)
		return time.Since(start), nil
	}
	// The first run fills the pool and the codec's caches, and is not counted.
	if _, err := compute(); err != nil {
		return err
	}
	work, repaired, percent := compute, true, 0
	if len(args) > 3 {
		if percent, err = strconv.Atoi(args[3]); err != nil {
			return err
		}
	}
	if args[0] == "repair" {
		work = func() (time.Duration, error) {
			took, err := repair(square, roots, codec, trees, percent)
			if errors.Is(err, rsmt2d.ErrUnrepairableDataSquare) {
				repaired, err = false, nil
			}
			return took, err
		}
	}
	times := make([]time.Duration, runs)
	for i := range times {
		if times[i], err = work(); err != nil {
			return err
		}
	}
	slices.Sort(times)
	return json.NewEncoder(os.Stdout).Encode(map[string]any{
		"data_root": hex.EncodeToString(root),
		"repaired":  repaired,
		"median_ms": times[runs/2].Seconds() * 1000,
	})
}

// repair times Repair alone, which checks every row and column against its root.
func repair(whole *rsmt2d.ExtendedDataSquare, roots [][]byte, codec rsmt2d.Codec, trees *pool, percent int) (time.Duration, error) {
	cells, width := whole.Flattened(), int(whole.Width())
	draw := rand.New(rand.NewSource(1))
	for i := range cells {
		kept := i/width >= width/2 && i%width >= width/2
		if percent > 0 {
			kept = draw.Intn(100) < percent
		}
		if !kept {
			cells[i] = nil
		}
	}
	partial, err := rsmt2d.ImportExtendedDataSquare(cells, codec, trees.NewConstructor(0))
	if err != nil {
		return 0, err
	}
	start := time.Now()
	err = partial.Repair(roots[:width], roots[width:])
	return time.Since(start), err
}

// merkleRoot is RFC 6962's, for a number of leaves that is a power of two.
func merkleRoot(leaves [][]byte) []byte {
	var sum [sha256.Size]byte
	if half := len(leaves) / 2; half == 0 {
		sum = sha256.Sum256(slices.Concat([]byte{0}, leaves[0]))
	} else {
		sum = sha256.Sum256(slices.Concat([]byte{1}, merkleRoot(leaves[:half]), merkleRoot(leaves[half:])))
	}
	return sum[:]
}
