package store_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"hash/crc32"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	"github.com/tooluse/tooluse/toolusetest"
)

const headerSize = 28

// A sample is a stored conversation "a" whose file a test may spoil.
type sample struct {
	*testing.T
	dir     *store.Dir
	path    string
	records [][]byte
	data    []byte // the intact file
	ends    []int  // where each record's frame ends
}

func newSample(t *testing.T) *sample {
	folder := t.TempDir()
	s := &sample{T: t, dir: open(t, folder)}
	for i, record := range []string{"first", "", "the third and last"} {
		require.NoError(t, s.dir.Append(t.Context(), "a", i, []byte(record)))
		s.path = onlyFile(t, folder)
		s.data = s.read()
		s.records, s.ends = append(s.records, []byte(record)), append(s.ends, len(s.data))
	}
	return s
}

func (s *sample) read() []byte {
	data, err := os.ReadFile(s.path)
	require.NoError(s, err)
	return data
}

func (s *sample) write(data []byte) { require.NoError(s, os.WriteFile(s.path, data, 0o600)) }

func (s *sample) flipped(at int) []byte {
	data := bytes.Clone(s.data)
	data[at] ^= 1 << (at % 8)
	return data
}

// wantRecovery checks that data loads as the first n records, and takes another.
func (s *sample) wantRecovery(data []byte, n int) {
	s.Helper()
	s.write(data)
	got, err := s.dir.Load(s.Context(), "a")
	if n == 0 {
		require.ErrorIs(s, err, tooluse.ErrNotFound, "%q", data)
	} else {
		require.NoError(s, err, "%q", data)
		require.Equal(s, s.records[:n], got)
	}
	require.ErrorIs(s, s.dir.Append(s.Context(), "a", n+1, nil), tooluse.ErrStale)
	require.Equal(s, data, s.read(), "a load or a stale append changed the file")

	require.NoError(s, s.dir.Append(s.Context(), "a", n, []byte("new")))
	got, err = s.dir.Load(s.Context(), "a")
	require.NoError(s, err)
	require.Equal(s, append(s.records[:n:n], []byte("new")), got)
}

// wantRefusal checks that data does not load, and that no append loses a byte of it.
func (s *sample) wantRefusal(data []byte, want error) {
	s.Helper()
	s.write(data)
	got, err := s.dir.Load(s.Context(), "a")
	require.ErrorIs(s, err, want, "%q", data)
	require.ErrorContains(s, err, s.path)
	require.Nil(s, got)
	for index := range s.records {
		require.Error(s, s.dir.Append(s.Context(), "a", index, []byte("new")))
	}
	require.Equal(s, data, s.read())
}

func TestAFileCutAtAnyByteKeepsItsWholeRecords(t *testing.T) {
	s := newSample(t)
	for size := range len(s.data) + 1 {
		whole, _ := slices.BinarySearch(s.ends, size+1)
		s.wantRecovery(s.data[:size], whole)
	}
}

func TestZerosLeftByAPowerCutAreATornWrite(t *testing.T) {
	s := newSample(t)
	s.wantRecovery(make([]byte, headerSize), 0)
	s.wantRecovery(slices.Concat(s.data, make([]byte, 4096)), 3)
	for at := s.ends[1] + 1; at < s.ends[2]-4; at += 7 {
		head, tail := bytes.Clone(s.data), bytes.Clone(s.data)
		clear(head[s.ends[1] : at+3])
		clear(tail[at:])
		s.wantRecovery(head, 2)
		s.wantRecovery(tail, 2)
	}
}

func TestAFlipAtAnyByteIsDamageUnlessInTheLastRecord(t *testing.T) {
	s := newSample(t)
	for at := range s.data {
		if at >= s.ends[1] {
			s.wantRecovery(s.flipped(at), 2)
			continue
		}
		s.wantRefusal(s.flipped(at), tooluse.ErrDamaged)
		s.wantRefusal(s.flipped(at)[:s.ends[1]+1], tooluse.ErrDamaged) // with a torn record after it
	}
}

func TestMisplacedAndForeignBytesAreDamage(t *testing.T) {
	s := newSample(t)
	s.wantRefusal([]byte("{}"), tooluse.ErrDamaged)
	s.wantRefusal(make([]byte, len(s.data)), tooluse.ErrDamaged)
	s.wantRefusal(slices.Concat(s.data[:s.ends[0]], s.data[s.ends[1]:]), tooluse.ErrDamaged)
	s.wantRefusal(slices.Delete(bytes.Clone(s.data), headerSize+3, headerSize+4), tooluse.ErrDamaged)
	s.wantRefusal(slices.Insert(bytes.Clone(s.data), headerSize+3, '\r'), tooluse.ErrDamaged)
	require.NoError(t, s.dir.Delete(t.Context(), "a"))
	assert.NoFileExists(t, s.path)
}

func TestAppendReadsOnlyTheLastRecord(t *testing.T) {
	s := newSample(t)
	damaged := s.flipped(s.ends[1] - 1)
	s.write(damaged)
	require.NoError(t, s.dir.Append(t.Context(), "a", 3, []byte("new")))
	assert.Equal(t, damaged, s.read()[:len(damaged)])
	_, err := s.dir.Load(t.Context(), "a")
	assert.ErrorIs(t, err, tooluse.ErrDamaged)
}

func TestFramesInsideATornRecordAreNotTakenForRecords(t *testing.T) {
	s := newSample(t)
	require.NoError(t, s.dir.Append(t.Context(), "a", 3, slices.Concat(s.data, newSample(t).data)))
	data := s.read()
	for size := len(s.data); size < len(data); size += 5 {
		s.wantRecovery(data[:size], 3)
	}
}

func TestANewerFileIsRefusedAndKept(t *testing.T) {
	s := newSample(t)
	binary.BigEndian.PutUint32(s.data[12:], 2)
	binary.BigEndian.PutUint32(s.data[24:], crc32.Checksum(s.data[:24], crc32.MakeTable(crc32.Castagnoli)))
	s.wantRefusal(s.data, tooluse.ErrNewerFormat)
	assert.ErrorIs(t, s.dir.Append(t.Context(), "a", 3, nil), tooluse.ErrNewerFormat)
}

// Every release must open testdata/v1. Never write it again: add a folder instead.
func TestAVersion1FileResumes(t *testing.T) {
	folder := t.TempDir()
	require.NoError(t, os.CopyFS(folder, os.DirFS("testdata/v1")))
	dir := open(t, folder)
	conv, err := tooluse.Load(t.Context(), dir, "order/1042")
	require.NoError(t, err)
	require.Len(t, conv.Pending(), 1)
	require.NoError(t, conv.Approve("toolu_refund"))

	tools, err := tooluse.NewRegistry(tooluse.Func("refund", "Refunds the order.",
		func(context.Context, struct{}) (string, error) { return "refunded", nil }))
	require.NoError(t, err)
	server := toolusetest.Start(t, toolusetest.Say("Done."))
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: model, Store: dir})
	require.NoError(t, err)
	_, err = runner.Run(t.Context(), conv)
	require.NoError(t, err)
	assert.Equal(t, []toolusetest.Result{
		{CallID: "toolu_find", Name: "find", Text: "a kettle, 49 €"},
		{CallID: "toolu_refund", Name: "refund", Text: "refunded"},
	}, server.Requests()[0].Results())

	conv, err = tooluse.Load(t.Context(), dir, "order/1042")
	require.NoError(t, err)
	assert.True(t, conv.Finished())
}
