// Invoice extracts a typed answer, and sends it back if its lines do not add up.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

const document = `Example Office Supply, invoice A-208
Desk           240.00
Assembly        45.00
Recycling levy   3.50
Total          288.50`

// A pointer may be null, so the model need not invent what the document lacks.
type invoice struct {
	Number     *string `json:"number" jsonschema:"Null if the invoice has none"`
	DueDate    *string `json:"due_date" jsonschema:"description=Null if none is stated,format=date"`
	Lines      []line  `json:"lines"`
	TotalCents int     `json:"total_cents" jsonschema:"The total as printed"`
}

// The category "other" keeps an odd line from being forced into a wrong one.
type line struct {
	Item     string `json:"item"`
	Category string `json:"category" jsonschema:"enum=goods,enum=services,enum=other"`
	Cents    int    `json:"cents"`
}

// Validate checks what a schema cannot. Its error goes back to the model.
func (inv invoice) Validate() error {
	sum := 0
	for _, l := range inv.Lines {
		sum += l.Cents
	}
	if sum != inv.TotalCents {
		err := fmt.Errorf("the lines add up to %d cents, but the total is %d", sum, inv.TotalCents)
		fmt.Println("rejected:", err)
		return err
	}
	return nil
}

func main() {
	runner, err := tooluse.NewRunner(demo.Client(script), nil, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Fatal(err)
	}

	inv, out, err := tooluse.Extract[invoice](context.Background(), runner, nil,
		tooluse.Document("Invoice", []byte(document)), tooluse.Text("Extract this invoice."))
	if err != nil {
		log.Fatal(err)
	}

	fmt.Printf("invoice %s, due %s\n", orUnknown(inv.Number), orUnknown(inv.DueDate))
	for _, l := range inv.Lines {
		fmt.Printf("%s (%s): %d\n", l.Item, l.Category, l.Cents)
	}
	fmt.Printf("total: %d cents, in %d attempts\n", inv.TotalCents, out.Turns)
}

func orUnknown(s *string) string {
	if s == nil {
		return "unknown"
	}
	return *s
}
