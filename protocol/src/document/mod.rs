//! Whole models as the XML of .NET's `XmlSerializer`.
