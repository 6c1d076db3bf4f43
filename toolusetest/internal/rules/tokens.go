package rules

import "slices"

const (
	bytesPerToken = 4
	imageTokens   = 1568
)

// Tokens estimates how many tokens some bytes of text make.
func Tokens(size int) int { return (size + bytesPerToken - 1) / bytesPerToken }

// InputTokens estimates the size of the prompt. As with the API, deferred tools
// count once they are referenced, and nothing counts before the last summary.
func (r *Request) InputTokens() int {
	fixed := weigh(r.body.get("system"))
	for _, tool := range r.tools {
		if !isDeferred(tool) {
			fixed += weigh(tool)
		}
	}
	history := 0
	for _, t := range r.turns {
		for _, b := range t.blocks {
			if b.isSummary() {
				history = 0
			}
			history += weigh(b.node)
			for _, tool := range r.revealedBy(b) {
				history += weigh(tool)
			}
		}
	}
	return Tokens(fixed + history)
}

// revealedBy gives the deferred tools that a block shows to the model.
func (r *Request) revealedBy(b block) []node {
	names := b.references()
	for _, change := range b.toolChanges() {
		names = append(names, change.get("tool").get("name").str())
	}
	var tools []node
	for _, name := range names {
		if tool := r.named[name]; isDeferred(tool) {
			tools = append(tools, tool)
		}
	}
	return tools
}

// weigh gives the size of a value, in bytes of text.
func weigh(n node) int {
	if n.typ() == "image" && n.has("source") {
		return imageTokens * bytesPerToken
	}
	size := len(n.str()) + 1
	for key, v := range n.members() {
		if key != "cache_control" && key != "signature" {
			size += len(key) + weigh(node{v})
		}
	}
	for _, v := range n.arrayOnly() {
		size += weigh(node{v})
	}
	return size
}

// CheckWindow refuses a prompt of more tokens than the window holds.
func (r *Request) CheckWindow(window int) *Refusal {
	if tokens := r.InputTokens(); tokens > window && !r.Counting {
		return invalid("prompt is too long: %d tokens > %d maximum", tokens, window)
	}
	return nil
}

func (r *Request) checkCounting() *Refusal {
	if !r.Counting {
		return nil
	}
	for i, tool := range r.tools {
		if b := builtins[tool.typ()]; b.server && b.name != "advisor" {
			return invalid("tools.%d: server tools are not supported in the count_tokens endpoint: %s", i, tool.typ())
		}
	}
	for _, b := range r.flat {
		if source := b.get("source").typ(); slices.Contains([]string{"url", "file"}, source) {
			return invalid("%s: %s sources are not supported in the count_tokens endpoint", b.path, source)
		}
	}
	return nil
}
