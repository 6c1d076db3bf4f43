package rules

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
)

// A signature is this mark, some digests and a digest of those, joined by dots.
// It needs no secret and no state, so it holds across servers and processes.
const signatureMark = "toolusetest."

func digest[T string | []byte](data T) string {
	sum := sha256.Sum256([]byte(data))
	return hex.EncodeToString(sum[:8])
}

func seal(digests ...string) string {
	body := strings.Join(digests, ".")
	return signatureMark + body + "." + digest(body)
}

// unseal returns the n digests of a signature made here, or nil if it is damaged.
func unseal(signature string, n int) (digests []string, ours bool) {
	body, ours := strings.CutPrefix(signature, signatureMark)
	if parts := strings.Split(body, "."); len(parts) == n+1 && seal(parts[:n]...) == signature {
		return parts[:n], true
	}
	return nil, ours
}

// essence is a block less the differences that are no edit.
func essence(n node) node {
	e := n.without("cache_control")
	if n.typ() == "tool_result" {
		var content []any
		for _, part := range n.get("content").blocks() {
			if !(block{node: part}).isBlankText() {
				content = append(content, essence(part).v)
			}
		}
		e.members()["content"], e.members()["is_error"] = content, n.is("is_error")
	}
	return e
}

// A Signer walks along a conversation, and knows what thinking is bound to at
// the point that it has reached.
type Signer struct {
	request  *Request
	setup    string // digest of the system prompt and the loaded tools
	seen     string // of that and all blocks so far, thinking aside
	prefix   string // seen, when the current assistant turn began
	previous string // of the latest thinking block, so that a gap shows
}

func (r *Request) newSigner() *Signer {
	s := &Signer{request: r}
	for _, b := range r.systemPrompt() {
		s.absorb(system, b.node)
	}
	for _, tool := range r.tools {
		if !isDeferred(tool) {
			s.absorb("tool", tool)
		}
	}
	s.setup, s.prefix = s.seen, s.seen
	return s
}

func (s *Signer) absorb(role string, n node) {
	s.seen = digest(append([]byte(s.seen+role), essence(n).canonical()...))
}

func (s *Signer) pass(b block) {
	switch {
	case b.isThinking():
		s.previous = digest(b.get("signature").str() + b.get("data").str())
		return
	case b.isBlankText():
		return
	case b.isSummary():
		s.seen, s.previous = s.setup, ""
	}
	s.absorb(b.role, b.node)
	for _, tool := range s.request.revealedBy(b) {
		s.absorb("tool", tool)
	}
	if b.role != assistant || b.isSummary() {
		s.prefix = s.seen
	}
}

// Signer returns a Signer for the reply to an accepted request.
func (r *Request) Signer() *Signer {
	if r.signer == nil {
		r.walk()
	}
	return r.signer
}

// Pass moves past a block of the reply.
func (s *Signer) Pass(blockJSON []byte) {
	n, _ := parse(blockJSON)
	s.pass(block{node: n, role: assistant})
}

// Sign returns the signature for thinking at this point.
func (s *Signer) Sign(thinking string) string { return seal(digest(thinking), s.prefix, s.previous) }

func (r *Request) checkSignatures() *Refusal {
	if !slices.ContainsFunc(r.flat, func(b block) bool { return b.typ() == "thinking" }) {
		return nil
	}
	return r.walk()
}

// walk checks the history's thinking, and leaves r.signer at its end.
func (r *Request) walk() *Refusal {
	var blocks []block
	for _, t := range r.turns {
		for _, b := range t.blocks {
			if b.isSummary() {
				blocks = blocks[:0]
			}
			blocks = append(blocks, b)
		}
	}
	r.signer = r.newSigner()
	drop := r.body.get("thinking").get("block_binding").get("prefix_mismatch_behavior").str() == "drop_block"
	for _, b := range blocks {
		stale, refusal := r.signer.verify(b)
		switch {
		case refusal != nil:
			return refusal
		case stale && drop:
			r.Dropped = append(r.Dropped, b.path)
		case stale:
			return invalid("%s: Invalid `signature` in `thinking` block. The block is bound to a different conversation.", b.path)
		default:
			r.signer.pass(b)
		}
	}
	return nil
}

func (s *Signer) verify(b block) (stale bool, _ *Refusal) {
	if b.typ() != "thinking" {
		return false, nil
	}
	signature := b.get("signature").str()
	digests, ours := unseal(signature, 3)
	switch {
	case !ours && signature != "":
		return false, nil
	case digests == nil:
		return false, invalid("%s: Invalid `signature` in `thinking` block", b.path)
	case digests[0] != digest(b.get("thinking").str()):
		return false, invalid("%s: `thinking` or `redacted_thinking` blocks in the latest assistant message cannot be modified. "+
			"These blocks must remain as they were in the original response.", b.path)
	}
	gap := s.previous != "" && digests[2] != s.previous
	return s.request.model.has(prefixCheck) && (digests[1] != s.prefix || gap), nil
}
