// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

using System;
using System.Collections.Generic;

namespace Pipemirror
{
    /// <summary>
    /// A map's entries in order. Finding, adding or removing one, by itself or by its index, takes
    /// logarithmic time. It is a treap: a binary tree by position, and a heap by random priority.
    /// </summary>
    sealed class KeyOrder
    {
        Node root;
        uint random = 0x9e3779b9;
        int version;

        public int Count => SizeOf(root);

        public Node this[int index]
        {
            get
            {
                Node node = root;
                while (index != SizeOf(node.Left))
                {
                    if (index < SizeOf(node.Left))
                    {
                        node = node.Left;
                    }
                    else
                    {
                        index -= SizeOf(node.Left) + 1;
                        node = node.Right;
                    }
                }
                return node;
            }
        }

        public static int IndexOf(Node node)
        {
            int index = SizeOf(node.Left);
            for (; node.Parent != null; node = node.Parent)
                if (node == node.Parent.Right) index += SizeOf(node.Parent.Left) + 1;
            return index;
        }

        public Node Insert(int index, string key, object value)
        {
            var node = new Node { Key = key, Value = value, Size = 1, Priority = NextPriority() };
            SetRoot(Insert(root, index, node));
            return node;
        }

        public void Remove(Node node)
        {
            Node parent = node.Parent, rest = Join(node.Left, node.Right);
            if (parent == null) SetRoot(rest);
            else if (parent.Left == node) Link(parent, rest, parent.Right);
            else Link(parent, parent.Left, rest);
            for (Node above = parent?.Parent; above != null; above = above.Parent) above.Size--;
            version++;
        }

        public IEnumerable<Node> InOrder()
        {
            int began = version;
            var above = new Stack<Node>();
            for (Node node = root; node != null || above.Count > 0; node = node.Right)
            {
                for (; node != null; node = node.Left) above.Push(node);
                node = above.Pop();
                yield return node;
                if (version != began)
                    throw new InvalidOperationException("the map changed while it was read: lock the mirror's SyncRoot");
            }
        }

        static Node Insert(Node tree, int index, Node node)
        {
            if (tree == null || node.Priority > tree.Priority)
            {
                Node before, after;
                Split(tree, index, out before, out after);
                return Link(node, before, after);
            }
            int left = SizeOf(tree.Left);
            if (index <= left) return Link(tree, Insert(tree.Left, index, node), tree.Right);
            return Link(tree, tree.Left, Insert(tree.Right, index - left - 1, node));
        }

        static void Split(Node tree, int count, out Node before, out Node after)
        {
            Node middle;
            if (tree == null)
            {
                before = null;
                after = null;
            }
            else if (count <= SizeOf(tree.Left))
            {
                Split(tree.Left, count, out before, out middle);
                after = Link(tree, middle, tree.Right);
            }
            else
            {
                Split(tree.Right, count - SizeOf(tree.Left) - 1, out middle, out after);
                before = Link(tree, tree.Left, middle);
            }
        }

        static Node Join(Node before, Node after)
        {
            if (before == null || after == null) return before ?? after;
            if (before.Priority > after.Priority) return Link(before, before.Left, Join(before.Right, after));
            return Link(after, Join(before, after.Left), after.Right);
        }

        static Node Link(Node node, Node left, Node right)
        {
            node.Left = left;
            node.Right = right;
            if (left != null) left.Parent = node;
            if (right != null) right.Parent = node;
            node.Size = SizeOf(left) + 1 + SizeOf(right);
            return node;
        }

        static int SizeOf(Node node) => node == null ? 0 : node.Size;

        void SetRoot(Node node)
        {
            root = node;
            if (node != null) node.Parent = null;
            version++;
        }

        // Xorshift, since a System.Random for each small map would be most of its memory.
        uint NextPriority()
        {
            random ^= random << 13;
            random ^= random >> 17;
            random ^= random << 5;
            return random;
        }

        public sealed class Node
        {
            public string Key;
            public object Value;
            public Node Parent, Left, Right;
            public int Size;
            public uint Priority;
        }
    }
}
